import type { Dialect } from '../../transactions/own-sql';

export type { Dialect };

/** What a text of SQL does to the transaction that it runs in. */
export type Effect =
  | 'none'
  | 'begin'
  | 'set transaction'
  | 'commit'
  | 'rollback'
  | 'savepoint'
  | 'rollback to'
  /** MySQL runs code that may commit or roll back: a procedure, or a prepared statement. */
  | 'unseen'
  /** MySQL commits before it runs this. */
  | 'implicit commit'
  /** A script that holds a BEGIN or an end, or an end that no library sends, such as COMMIT AND CHAIN. */
  | 'forbidden';

const COMMON = /^\s*(?:select|insert|update|delete|with)\b[^;]*(?:;\s*)?$/i;
const CONTROL: readonly (readonly [RegExp, Effect])[] = [
  [/^(?:begin(?! not atomic)|start transaction)\b/, 'begin'],
  [/^set transaction\b/, 'set transaction'],
  [/^(?:commit|end)(?: work| transaction)?$/, 'commit'],
  [/^(?:rollback|abort)(?: work| transaction)?$/, 'rollback'],
  [/^rollback(?: work| transaction)? to\b/, 'rollback to'],
  [/^savepoint\b/, 'savepoint'],
  [/^(?:commit|end|rollback|abort|prepare transaction|xa)\b/, 'forbidden'],
];
/** MySQL's list of what commits grows with each version, so this lists what does not. */
const MYSQL_STAYS =
  /^(?:select|insert|update|delete|replace|with|values|table|do|show|desc|describe|explain|release|use|handler|load (?:data|xml)|prepare|deallocate|drop prepare|get|kill|signal|(?:create|create or replace|drop) temporary table|set(?! (?:password|default role|statement)\b|.*\bautocommit\b))\b/;
const MYSQL_UNSEEN = /^(?:call|execute|set statement .* for (?:select|insert|update|delete|with))\b/;
const ISOLATION = /\bisolation level (read (?:un)?committed|repeatable read|serializable)\b/;

const WORD = String.raw`[\w\u0080-\uffff][\w$\u0080-\uffff]*`;
/** Each finds a word, a semicolon, or the start of something to skip. */
const TOKENS: Readonly<Record<Dialect, RegExp>> = {
  postgres: new RegExp(String.raw`e'|${WORD}|[;'"]|--|/\*|\$(?:[a-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$`, 'gi'),
  // MySQL runs the text of a comment that opens with an exclamation mark.
  mysql: new RegExp(String.raw`/\*m?!\d*|${WORD}|[;'"${'`'}#]|--(?=\s)|/\*`, 'gi'),
  sqlite: new RegExp(String.raw`${WORD}|[;'"${'`'}[]|--|/\*`, 'gi'),
};
const CLOSERS: Readonly<Record<string, string>> = { '--': '\n', '#': '\n', '/*': '*/', '[': ']' };
const IS_WORD = /^[\w\u0080-\uffff][^']*$/;

function pastEscaped(sql: string, from: number, quote: string): number {
  for (let at = from; at < sql.length; at += 1) {
    if (sql[at] === '\\' || (sql[at] === quote && sql[at + 1] === quote)) at += 1;
    else if (sql[at] === quote) return at + 1;
  }
  return sql.length;
}

function pastNestedComment(sql: string, from: number): number {
  const marks = /\/\*|\*\//g;
  marks.lastIndex = from;
  for (let depth = 1; depth > 0;) {
    const mark = marks.exec(sql);
    if (mark === null) return sql.length;
    depth += mark[0] === '/*' ? 1 : -1;
  }
  return marks.lastIndex;
}

/** Where the string, quoted name or comment ends that `opener` began. */
function past(opener: string, sql: string, from: number, dialect: Dialect): number {
  if (opener.startsWith('/*') && opener !== '/*') return from;
  if (dialect === 'postgres' && opener === '/*') return pastNestedComment(sql, from);
  if (/^e'$/i.test(opener) || (dialect === 'mysql' && (opener === "'" || opener === '"'))) {
    return pastEscaped(sql, from, opener.slice(-1));
  }
  const closer = CLOSERS[opener] ?? opener;
  const at = sql.indexOf(closer, from);
  return at < 0 ? sql.length : at + closer.length;
}

/** Each statement of a script as its words in lower case, less strings, quoted names and comments. */
function statementsOf(sql: string, dialect: Dialect): string[] {
  const tokens = TOKENS[dialect];
  const statements: string[][] = [[]];
  tokens.lastIndex = 0;
  for (let match = tokens.exec(sql); match !== null; match = tokens.exec(sql)) {
    const [token] = match;
    if (token === ';') statements.push([]);
    else if (IS_WORD.test(token)) statements.at(-1)?.push(token.toLowerCase());
    else tokens.lastIndex = past(token, sql, tokens.lastIndex, dialect);
  }
  return statements.filter((words) => words.length > 0).map((words) => words.join(' '));
}

function effectOfOne(statement: string, dialect: Dialect): Effect {
  const control = CONTROL.find(([pattern]) => pattern.test(statement));
  if (control !== undefined) return control[1];
  if (dialect !== 'mysql' || MYSQL_STAYS.test(statement)) return 'none';
  return MYSQL_UNSEEN.test(statement) ? 'unseen' : 'implicit commit';
}

export function effectOf(sql: string, dialect: Dialect): Effect {
  if (COMMON.test(sql)) return 'none';
  let inBody = false;
  const effects = statementsOf(sql, dialect).flatMap((statement) => {
    // The body of a trigger or an SQL function has semicolons of its own, and closes with END.
    if (inBody) inBody = statement !== 'end';
    else if (dialect !== 'mysql' && /^create .*\b(?:begin atomic|trigger .* begin) (?!end$)/.test(statement))
      inBody = true;
    // Sequelize can put this before every statement, its BEGIN included.
    else if (!statement.startsWith('set search_path ')) return [effectOfOne(statement, dialect)];
    return [];
  });
  if (effects.length <= 1) return effects[0] ?? 'none';
  if (effects.some((effect) => ['begin', 'commit', 'rollback', 'forbidden'].includes(effect))) return 'forbidden';
  return (['implicit commit', 'unseen', 'rollback to'] as const).find((effect) => effects.includes(effect)) ?? 'none';
}

/** The isolation level that a BEGIN or a SET TRANSACTION asks for. */
export function isolationOf(sql: string, dialect: Dialect): string | undefined {
  return ISOLATION.exec(statementsOf(sql, dialect).join(' '))?.[1];
}

/** The name in a SAVEPOINT or a ROLLBACK TO, less its quotes. */
export function savepointOf(sql: string): string {
  return sql.trim().split(/\s+/).at(-1)?.replace(/["`;]/g, '').toLowerCase() ?? '';
}
