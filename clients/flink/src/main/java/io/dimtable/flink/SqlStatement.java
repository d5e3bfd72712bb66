package io.dimtable.flink;

import static java.util.Collections.nCopies;

import java.util.ArrayList;
import java.util.List;
import java.util.Locale;

/** One statement of a SQL file. */
final class SqlStatement {
  /** The line of its first word, from 1. */
  final int line;

  /** Its text, after as many blanks as stand before it in the file. So Flink's lines and columns are the file's. */
  final String text;

  /** Its words, quoted texts and signs, without comments. */
  final List<String> tokens;

  private SqlStatement(int line, String text, List<String> tokens) {
    this.line = line;
    this.text = text;
    this.tokens = tokens;
  }

  /** Whether it is these words and no more, in any letter case. */
  boolean is(String words) {
    return String.join(" ", tokens).equalsIgnoreCase(words);
  }

  String firstWord() {
    return tokens.get(0).toUpperCase(Locale.ROOT);
  }

  /** Cuts a file's text at the semicolons that end statements. */
  static List<SqlStatement> split(String file, String script) {
    List<SqlStatement> statements = new ArrayList<>();
    List<String> tokens = new ArrayList<>();
    int start = 0;
    int lastEnd = 0;
    for (int at = 0, end; at < script.length(); at = end) {
      end = endOfToken(script, at);
      if (end < 0) {
        String opened = script.startsWith("/*", at) ? "/*" : script.substring(at, at + 1);
        int line = lineAt(script, tokens.isEmpty() ? at : start);
        throw new SqlFileException(file, line, "the " + opened + " in line " + lineAt(script, at) + " is never closed");
      }
      String token = script.substring(at, end);
      // A hint is written as a comment, and may be the last thing in its statement.
      if (token.startsWith("/*+")) lastEnd = end;
      if (token.trim().isEmpty() || token.startsWith("--") || token.startsWith("//") || token.startsWith("/*")) continue;
      if (token.equals(";") && !isInStatementSet(tokens)) {
        if (!tokens.isEmpty()) statements.add(cut(script, start, lastEnd, tokens));
        tokens = new ArrayList<>();
        continue;
      }
      if (tokens.isEmpty()) start = at;
      tokens.add(token);
      lastEnd = end;
    }
    if (isInStatementSet(tokens)) throw new SqlFileException(file, lineAt(script, start), "the STATEMENT SET has no END");
    if (!tokens.isEmpty()) statements.add(cut(script, start, lastEnd, tokens));
    return statements;
  }

  private static SqlStatement cut(String script, int start, int end, List<String> tokens) {
    int line = lineAt(script, start);
    int indent = start - script.lastIndexOf('\n', start) - 1;
    String blanks = String.join("", nCopies(line - 1, "\n")) + String.join("", nCopies(indent, " "));
    return new SqlStatement(line, blanks + script.substring(start, end), tokens);
  }

  /** `EXECUTE STATEMENT SET BEGIN …; …; END` is one statement. The END of a CASE never follows a semicolon. */
  private static boolean isInStatementSet(List<String> tokens) {
    int size = tokens.size();
    if (size > 1 && tokens.get(size - 2).equals(";") && tokens.get(size - 1).equalsIgnoreCase("END")) return false;
    for (int i = 0; i + 3 <= size; i++) {
      if (String.join(" ", tokens.subList(i, i + 3)).equalsIgnoreCase("STATEMENT SET BEGIN")) return true;
    }
    return false;
  }

  /** Gives -1 for a quote or a comment that is never closed. */
  private static int endOfToken(String script, int at) {
    char first = script.charAt(at);
    if (script.startsWith("--", at) || script.startsWith("//", at)) {
      int end = script.indexOf('\n', at);
      return end < 0 ? script.length() : end;
    }
    if (script.startsWith("/*", at)) return after(script, "*/", at + 2);
    if (first == '\'' || first == '`' || first == '"') {
      String quote = String.valueOf(first);
      int end = after(script, quote, at + 1);
      while (end > 0 && script.startsWith(quote, end)) end = after(script, quote, end + 1);
      return end;
    }
    int end = at;
    while (end < script.length() && Character.isJavaIdentifierPart(script.charAt(end))) end++;
    return Math.max(end, at + 1);
  }

  private static int after(String script, String closing, int from) {
    int at = script.indexOf(closing, from);
    return at < 0 ? -1 : at + closing.length();
  }

  static int lineAt(String script, int at) {
    return 1 + (int) script.substring(0, at).chars().filter(each -> each == '\n').count();
  }

  /** The text in a token's quotes, or the token itself. */
  static String unquote(String token) {
    String quote = token.substring(0, 1);
    return "'`\"".contains(quote) ? token.substring(1, token.length() - 1).replace(quote + quote, quote) : token;
  }
}
