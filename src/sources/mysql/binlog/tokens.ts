// Splits SQL that a server has accepted or written.

export interface Token {
  /** A `name` is in backticks or double quotes, and its text is without them. */
  kind: 'word' | 'name' | 'string' | 'sign';
  text: string;
  /** A word in upper case, or the sign. Empty for what is quoted. */
  code: string;
}

/** The server runs what a comment like `/*!50001 … ` holds, so only the marks of such a comment are left out. */
const SKIPPED = /\s+|(?:#|--(?![!-\uffff]))[^\n]*|\/\*M?!(?:\d{5,6})?|\*\/|\/\*.*?(?:\*\/|$)/;
const NAME = /(?:`[^`]*`?)+|(?:"[^"]*"?)+/;
const STRING = /(?:'[^'\\]*(?:\\.[^'\\]*)*'?)+/;
const WORD = /[\w$\u0080-\uffff]+/;
const TOKEN = new RegExp(`(${WORD.source})|${SKIPPED.source}|(${NAME.source})|(${STRING.source})|(.)`, 'gs');

export function* tokensOf(sql: string): Generator<Token> {
  for (const [, word, name, string, sign] of sql.matchAll(TOKEN)) {
    if (word) yield { kind: 'word', text: word, code: word.toUpperCase() };
    else if (string) yield { kind: 'string', text: string, code: '' };
    else if (sign) yield { kind: 'sign', text: sign, code: sign };
    else if (name) {
      const mark = name[0] as string;
      yield { kind: 'name', text: name.slice(1, -1).replaceAll(mark + mark, mark), code: '' };
    }
  }
}

export type TableName = [schema: string, table: string];

/** The table whose name begins at this token. */
export function tableAt(tokens: Token[], at: number, defaultSchema: string): TableName {
  const [first = '', , second = ''] = tokens.slice(at, at + 3).map(({ text }) => text);
  if (tokens[at]?.code === '.') return [defaultSchema, tokens[at + 1]?.text ?? ''];
  return tokens[at + 1]?.code === '.' ? [first, second] : [defaultSchema, first];
}
