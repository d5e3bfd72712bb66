package io.dimtable.flink;

import java.util.ArrayList;
import java.util.Comparator;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.apache.flink.table.api.SqlParserException;
import org.apache.flink.util.ExceptionUtils;

/** Words Flink's errors without the file's passwords, since Flink's operator copies them into a status and Events. */
final class SqlErrors {
  private static final Pattern SECRET_OPTION =
      Pattern.compile("(?i)pass|pwd|secret|token|credential|authorization|jaas|user.info|(access|account|api|private).?key");

  /** A password inside a longer value: a URL's login, Oracle's, a parameter of a URL, or a line of JAAS. */
  private static final Pattern INNER_SECRET =
      Pattern.compile("(?i)://[^/:@]*:(.+)@|:thin:[^/@]*/(.+)@|(?:pass\\w*|pwd|secret|token)\\s*=\\s*(?:\"([^\"]+)|([^&;\\s]+))");

  private static final Pattern PLACE = Pattern.compile("line \\d+, column \\d+");
  private static final String OPTIONS = "(?s)\\s*Table options are:.*";

  private final String file;
  private final List<String> secrets = new ArrayList<>();

  SqlErrors(String file, List<SqlStatement> statements) {
    this.file = file;
    for (SqlStatement statement : statements) {
      List<String> tokens = statement.tokens;
      for (int i = 0; i < tokens.size(); i++) {
        String value = SqlStatement.unquote(tokens.get(i));
        if (i >= 2 && tokens.get(i - 1).equals("=") && isSecretOption(tokens.get(i - 2))) addSecret(value);
        for (Matcher inner = INNER_SECRET.matcher(value); inner.find(); ) {
          for (int group = 1; group <= inner.groupCount(); group++) addSecret(inner.group(group));
        }
      }
    }
    // A secret may hold a shorter one, and would not be found once that is hidden.
    secrets.sort(Comparator.comparing(String::length).reversed());
  }

  private static boolean isSecretOption(String token) {
    return token.startsWith("'") && SECRET_OPTION.matcher(token).find();
  }

  private void addSecret(String secret) {
    if (secret == null || secret.isEmpty()) return;
    secrets.add(secret);
    secrets.add(secret.replace("'", "''"));
  }

  SqlFileException of(SqlStatement statement, Exception failure) {
    if (ExceptionUtils.findThrowable(failure, SqlParserException.class).isPresent()) {
      // The parser quotes the text at which it stopped, which may be a password whose quotes are wrong.
      Matcher place = PLACE.matcher(ExceptionUtils.stringifyException(failure));
      return new SqlFileException(file, statement.line, "syntax error" + (place.find() ? " at " + place.group() : ""));
    }
    Set<String> messages = new LinkedHashSet<>();
    for (Throwable cause = failure; cause != null; cause = cause.getCause()) {
      messages.add(hide(cause.getMessage() == null ? cause.toString() : cause.getMessage()));
    }
    SqlFileException error = new SqlFileException(file, statement.line, String.join("\n", messages));
    // Causes are kept where they are safe: Flink looks among them to learn that a recovered job has already ended.
    String trace = ExceptionUtils.stringifyException(failure);
    if (hide(trace).equals(trace)) error.initCause(failure);
    return error;
  }

  private String hide(String text) {
    String hidden = text.replaceFirst(OPTIONS, "");
    for (String secret : secrets) hidden = hidden.replace(secret, "******");
    return hidden;
  }
}
