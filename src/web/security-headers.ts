import { validateHeaderValue, type IncomingMessage, type ServerResponse } from 'node:http';
import type { HelmetOptions } from 'helmet';
import type { Plugin } from '../app/plugin';
import { problem } from '../errors/problems';
import { isRecord, optional, optionProblems, type Rules } from '../errors/rules';
import { messageOf } from '../errors/status-of';
import { addPluginHeaders } from '../server/plugin-headers';

/** Helmet's options: each key is a header, and `false` leaves it out. */
export type SecurityHeadersOptions = HelmetOptions;

const KEYS = `contentSecurityPolicy crossOriginEmbedderPolicy crossOriginOpenerPolicy crossOriginResourcePolicy
  originAgentCluster referrerPolicy strictTransportSecurity hsts xContentTypeOptions noSniff xDnsPrefetchControl
  dnsPrefetchControl xDownloadOptions ieNoOpen xFrameOptions frameguard xPermittedCrossDomainPolicies
  permittedCrossDomainPolicies xPoweredBy hidePoweredBy xXssProtection xssFilter`.split(/\s+/);
const RULE = [optional((value) => typeof value === 'boolean' || isRecord(value)), 'false, or its options'] as const;
const RULES: Rules = Object.fromEntries(KEYS.map((key) => [key, RULE]));
const WHERE = 'securityHeaders()';

/**
 * Puts Helmet's headers on every response. A route may replace any of them with `response.header`.
 *
 * @example
 * securityHeaders({ contentSecurityPolicy: { directives: { imgSrc: ["'self'", 'https://images.example.com'] } } });
 */
export function securityHeaders(options: SecurityHeadersOptions = {}): Plugin {
  return {
    name: 'securityHeaders',
    check() {
      const problems = optionProblems(WHERE, options, RULES);
      try {
        if (problems.length === 0) headersOf(options);
      } catch (error) {
        const cause = messageOf(error) ?? 'Helmet refused the options.';
        problems.push(problem('INVALID_OPTION', WHERE, cause, "Correct it: the options are Helmet's."));
      }
      return problems;
    },
    setup({ fastify }) {
      const headers = headersOf(options);
      addPluginHeaders(fastify, {
        hook: function securityHeaders(_request, reply, done) {
          reply.headers(headers);
          done();
        },
        forRefusal: () => headers,
      });
    },
  };
}

/** Runs Helmet once, against a response that only takes notes. */
function headersOf(options: HelmetOptions): Record<string, string> {
  const { default: helmet } = require('helmet') as typeof import('helmet');
  const headers: Record<string, string> = {};
  const response = {
    setHeader(name: string, value: string): void {
      validateHeaderValue(name, value);
      headers[name.toLowerCase()] = value;
    },
    removeHeader: (): void => undefined,
  };
  helmet(withDefaults(options))({} as IncomingMessage, response as unknown as ServerResponse, (error) => {
    if (error instanceof Error) throw error;
  });
  return headers;
}

function withDefaults(options: HelmetOptions): HelmetOptions {
  const { contentSecurityPolicy = true, referrerPolicy = true } = options;
  return {
    ...options,
    contentSecurityPolicy:
      contentSecurityPolicy && policyOf(contentSecurityPolicy === true ? {} : contentSecurityPolicy),
    // Under Helmet's 'no-referrer' a page's own forms send `Origin: null`, which no CSRF check can accept.
    referrerPolicy: referrerPolicy === true ? { policy: 'same-origin' } : referrerPolicy,
  };
}

type Policy = Exclude<HelmetOptions['contentSecurityPolicy'], boolean | undefined>;

function policyOf(policy: Policy): Policy {
  const { directives = {} } = policy;
  const [unknown] = Object.keys(policy).filter((key) => !['directives', 'useDefaults', 'reportOnly'].includes(key));
  if (unknown !== undefined) throw new Error(`'${unknown}' is not a key of the policy. Directives go in 'directives'.`);
  for (const [name, sources] of Object.entries(directives)) {
    if ([sources].flat().some((source) => typeof source === 'function')) {
      throw new Error(`'${name}' holds a function, but the headers are made once. Set a nonce in an interceptor.`);
    }
  }
  // Upgrading makes a site on plain HTTP lose its styles, scripts and forms.
  const decided = 'upgradeInsecureRequests' in directives || 'upgrade-insecure-requests' in directives;
  if (decided || policy.useDefaults === false) return policy;
  return { ...policy, directives: { ...directives, upgradeInsecureRequests: null } };
}
