/** Every kind of start-up problem. `docs/errors.md` explains each, and a test provokes each. */
export const PROBLEM_CODES = [
  // Modules and providers
  'INVALID_MODULE',
  'INVALID_PROVIDER',
  'DUPLICATE_PROVIDER',
  'INVALID_EXPORT',
  'MISSING_PROVIDER',
  'NOT_EXPORTED',
  'DEPENDENCY_CYCLE',
  'CIRCULAR_IMPORT',
  'MISSING_METADATA',
  'UNKNOWN_DEPENDENCY',
  'SCOPE_MISMATCH',
  'PROVIDER_FAILED',
  'AMBIGUOUS_NESTING',
  'FOREIGN_DECORATOR',
  // Routes
  'INVALID_CONTROLLER',
  'INVALID_ROUTE',
  'INVALID_PATH',
  'ROUTE_CONFLICT',
  'DUPLICATE_NAME',
  'INVALID_SETTING',
  'INVALID_INTERCEPTOR',
  'INTERCEPTOR_DEPENDENCY',
  'INTERCEPTOR_CONFLICT',
  // Input and output
  'UNKNOWN_PARAM',
  'INVALID_ARGUMENT',
  'UNKNOWN_TYPE',
  'INVALID_DTO',
  'UNREADABLE_METADATA',
  'INVALID_DEFAULT',
  'INVALID_CONFIG',
  'MISSING_VIEW_ENGINE',
  // Transactions, security and caching
  'MISSING_TRANSACTION_FACTORY',
  'UNUSABLE_TABLE',
  'MISSING_AUTHENTICATOR',
  'UNSAFE_CACHE',
  'INVALID_KEY',
  // The application
  'INVALID_OPTION',
  'MISSING_PLUGIN',
  'PLUGIN_FAILED',
  'MISSING_PACKAGE',
  'LISTEN_FAILED',
] as const;

export type ProblemCode = (typeof PROBLEM_CODES)[number];

/** Every kind of warning: a trap that must keep working. These too are explained and provoked. */
export const WARNING_CODES = [
  'UNGUARDED_DATABASE',
  'FOREIGN_HOOK',
  'IGNORED_OPTION',
  'UNCHECKED_FIELD',
  'UNSELECTED_GROUPS',
  'OVERRIDDEN_RULES',
  'NARROWED_ARGUMENT',
  'UNTYPED_FIELD',
  'UNIDENTIFIED_USER',
  'DROPPED_CACHE_PREFIX',
] as const;

export type WarningCode = (typeof WARNING_CODES)[number];
