import { randomBytes } from 'node:crypto';
import type { Plugin } from 'holdfast';
import { compression, cors, securityHeaders, sessions } from 'holdfast/web';

export function plugins(env: { readonly CORS_ORIGINS?: string }): Plugin[] {
  return [
    securityHeaders(),
    // Without credentials, so other origins can read only what needs no sign-in.
    cors({ origins: env.CORS_ORIGINS?.match(/[^\s,]+/g) ?? [], methods: ['GET'] }),
    compression(),
    // Sessions end with the process here, so their key may too. A site that outlives a restart needs a fixed one.
    sessions({ keys: [randomBytes(32)], store: 'server', cookie: { maxAge: false } }),
  ];
}
