/** Why something failed. Users see these names in HTTP problems, conditions and Events. */
export type Reason =
  | 'BadKey'
  | 'BadRequest'
  | 'NoSuchTable'
  | 'SeveralRows'
  | 'TooManyRows'
  | 'TooLarge'
  | 'BadValue'
  | 'NotLoaded'
  | 'SourceUnavailable'
  | 'LoginRefused'
  | 'SecretMissing'
  | 'SourceMismatch'
  | 'OutOfMemory'
  | 'OutOfDisk'
  | 'GuardRefused'
  | 'ProbeFailed'
  | 'CopyFailed'
  | 'InvalidSpec'
  | 'Internal';

/**
 * The one error class. Its message says what, where and what to do. Messages reach status and Events,
 * so they hold no credential, row or key; only those of BadKey and BadRequest may quote the client's own text.
 */
export class Problem extends Error {
  readonly reason: Reason;
  /** The message without the table's name, for a caller that words its own. */
  override readonly cause: string;
  readonly table?: string;

  constructor(reason: Reason, cause: string, table?: string) {
    super(table === undefined ? cause : `${table}: ${cause}`);
    this.name = 'Problem';
    this.reason = reason;
    this.cause = cause;
    this.table = table;
  }
}

export function asProblem(error: unknown, reason: Reason = 'Internal'): Problem {
  return error instanceof Problem ? error : new Problem(reason, messageOf(error));
}

export function messageOf(error: unknown): string {
  // Node gives an AggregateError with no message when every address of a host refuses.
  if (error instanceof AggregateError && error.message === '') return error.errors.map(messageOf).join('; ');
  return error instanceof Error ? error.message : String(error);
}

/** Users' text for a message: quoted, short, and with nothing that a terminal would obey. */
export function quote(text: string): string {
  const short = text.length > 120 ? `${text.slice(0, 120)}…` : text;
  return printable(JSON.stringify(short));
}

/** Escapes control and direction characters. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu,
    (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** The same for text whose line ends are its own. */
export function printableLines(text: string): string {
  return text.split('\n').map(printable).join('\n');
}
