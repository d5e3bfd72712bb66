// What each server's SQL looks like. They are apart from the kinds, so that a load's thread need not import zod.
import type { SqlSyntax } from './sql-text.ts';

export const POSTGRES_SYNTAX: SqlSyntax = {
  quoted: /[Ee]'(?:[^'\\]|\\.|'')*'|'[^']*'|"[^"]*"|(\$(?:[\p{L}_][\p{L}\p{N}_]*)?\$).*?\1/suy,
  lineComment: /--[^\n\r]*/y,
  nestedComments: true,
  forbidden: /\$\d/y,
  clockInString: /\b(?:now|today|tomorrow|yesterday)\b/i,
};

export const MYSQL_SYNTAX: SqlSyntax = {
  // Whether a backslash escapes a quote depends on the server's sql_mode, so such a string is refused.
  quoted: /'(?:[^'\\]|\\[^'])*'|"(?:[^"\\]|\\[^"])*"|`[^`]*`/y,
  lineComment: /(?:#|--(?![!-~\u0080-\uffff]))[^\n]*/y,
  forbidden: /\?|\/\*M?!/y,
};

export const ORACLE_SYNTAX: SqlSyntax = {
  // The first form is q'[text]', in which any character may stand for the brackets.
  quoted: /n?q'(?:\[.*?\]|\{.*?\}|\(.*?\)|<.*?>|([^[{(<\s]).*?\1)'|'[^']*'|"[^"]*"/isuy,
  lineComment: /--[^\n]*/y,
  forbidden: /:/y,
};
