import { quote } from '../../base/problem.ts';

/** As much of a server's SQL as tells code from text. Each pattern is sticky (`y`). */
export interface SqlSyntax {
  /** A whole string or quoted name. */
  quoted: RegExp;
  /** A comment that ends with its line. */
  lineComment: RegExp;
  nestedComments?: boolean;
  /** What could reach a lookup's keys or hide code: a placeholder, a comment that the server runs. */
  forbidden: RegExp;
  /** Finds, anywhere in a string, a word that the server may read as the time of the statement. It is not sticky. */
  clockInString?: RegExp;
}

export interface SqlText {
  /** The text without a final `;` and trailing comments. */
  code: string;
  /** Its words in upper case, its strings and quoted names as they are written, and each other character by itself. */
  tokens: string[];
  firstWord?: string;
  error?: string;
}

const BLANKS = /\s+/y;
const WORD = /[\p{L}\p{N}_][\p{L}\p{N}_$]*/uy;

/**
 * Reads a user's SQL, which is to stand inside parentheses in one of our statements. It is an error if the text could
 * end that statement, or those parentheses.
 */
export function readSql(text: string, syntax: SqlSyntax): SqlText {
  const tokens: string[] = [];
  const refuse = (at: number, why: string) => ({
    code: text,
    tokens,
    error: `${why} (at ${quote(text.slice(at, at + 20))})`,
  });
  const open: number[] = [];
  let firstWord: string | undefined;
  let codeEnd = 0;
  let ended = false;
  if (text.includes('\0')) return refuse(text.indexOf('\0'), 'holds a NUL character');
  for (let at = 0; at < text.length; ) {
    const endOf = (pattern: RegExp): number => {
      pattern.lastIndex = at;
      return pattern.test(text) ? pattern.lastIndex : 0;
    };
    if (endOf(syntax.forbidden)) return refuse(at, 'may hold no placeholder, and no comment that the server runs');
    const skipped = text.startsWith('/*', at)
      ? commentEnd(text, at, syntax)
      : endOf(BLANKS) || endOf(syntax.lineComment);
    if (skipped < 0) return refuse(at, 'has a comment that is not closed');
    if (skipped > 0 || text[at] === ';') {
      ended ||= skipped === 0;
      at = skipped || at + 1;
      continue;
    }
    if (ended) return refuse(at, 'holds a second statement');
    const quoted = endOf(syntax.quoted);
    const word = quoted ? 0 : endOf(WORD);
    if (word) firstWord ??= text.slice(at, word).toUpperCase();
    else if (!quoted && /['"`]/.test(text[at] as string)) return refuse(at, 'has a quote that is not closed');
    else if (!quoted && text[at] === '(') open.push(at);
    else if (!quoted && text[at] === ')' && open.pop() === undefined) return refuse(at, 'has a ")" too many');
    codeEnd = quoted || word || at + 1;
    tokens.push(word ? text.slice(at, word).toUpperCase() : text.slice(at, codeEnd));
    at = codeEnd;
  }
  if (open[0] !== undefined) return refuse(open[0], 'has a "(" that is not closed');
  if (codeEnd === 0) return { code: text, tokens, error: 'holds no SQL' };
  return { code: text.slice(0, codeEnd).trim(), tokens, firstWord };
}

/** -1 where the comment is not closed. */
function commentEnd(text: string, start: number, { nestedComments }: SqlSyntax): number {
  const marks = nestedComments ? /\/\*|\*\//g : /\*\//g;
  marks.lastIndex = start + 2;
  for (let depth = 1; depth > 0; ) {
    const mark = marks.exec(text);
    if (!mark) return -1;
    depth += mark[0] === '/*' ? 1 : -1;
  }
  return marks.lastIndex;
}

/** A user's SQL in parentheses, for a statement of ours. The line breaks end a comment on its last line. */
export function parenthesized(sql: string, syntax: SqlSyntax): string {
  return `(\n${readSql(sql, syntax).code}\n)`;
}
