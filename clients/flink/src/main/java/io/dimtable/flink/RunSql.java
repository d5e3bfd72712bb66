package io.dimtable.flink;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.util.Arrays;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.table.api.StatementSet;
import org.apache.flink.table.api.TableEnvironment;
import org.apache.flink.table.api.TableResult;

/** Runs a SQL file as a Flink application, so that a job that is only SQL needs no jar of its own. */
public final class RunSql {
  /** The first words of the statements whose results are printed. */
  private static final List<String> QUERIES =
      Arrays.asList("SELECT", "WITH", "VALUES", "TABLE", "(", "SHOW", "DESCRIBE", "DESC", "EXPLAIN");

  /** Bytes that are not UTF-8 are decoded as U+FFFD, and UTF-16 has a zero beside each ASCII letter. */
  private static final Pattern NOT_UTF_8 = Pattern.compile("[\\uFFFD\\x00]");

  private static final String RUNTIME_MODE = "execution.runtime-mode";
  private static final String MODES = "(?i)streaming|batch";

  private final TableEnvironment tables;

  /** The INSERTs since `BEGIN STATEMENT SET`, or null outside such a set. */
  private StatementSet inserts;

  private RunSql(List<SqlStatement> statements) {
    // Flink chooses its planner when the environment is made, so this setting counts wherever it stands.
    Configuration settings = new Configuration();
    for (SqlStatement statement : statements) {
      if (setsMode(statement)) settings.setString(RUNTIME_MODE, value(statement));
    }
    tables = TableEnvironment.create(settings);
  }

  public static void main(String[] args) throws IOException {
    if (args.length != 1) throw new IllegalArgumentException("RunSql takes one argument: the path of a SQL file");
    String file = args[0];
    List<SqlStatement> statements = SqlStatement.split(file, read(file));
    check(file, statements);
    SqlErrors errors = new SqlErrors(file, statements);
    RunSql session = new RunSql(statements);
    for (SqlStatement statement : statements) {
      try {
        session.run(statement);
      } catch (Exception failure) {
        throw errors.of(statement, failure);
      }
    }
  }

  private static String read(String file) throws IOException {
    if (!Files.isRegularFile(Paths.get(file))) throw new IOException("there is no SQL file " + file);
    String saved = new String(Files.readAllBytes(Paths.get(file)), UTF_8);
    String script = saved.replaceFirst("^\uFEFF", "").replaceAll("\r\n?", "\n");
    Matcher damage = NOT_UTF_8.matcher(script);
    if (!damage.find()) return script;
    int line = SqlStatement.lineAt(script, damage.start());
    throw new SqlFileException(file, line, "this is not UTF-8. Save the file as UTF-8");
  }

  /** Checks the statements that Flink leaves to its SQL client, before any job starts. */
  private static void check(String file, List<SqlStatement> statements) {
    if (statements.isEmpty()) throw new SqlFileException(file, 1, "the file has no statement");
    SqlStatement begin = null;
    for (SqlStatement statement : statements) {
      String word = statement.firstWord();
      String problem = null;
      if (begin != null && statement.is("END")) begin = null;
      else if (begin != null && !word.equals("INSERT")) problem = "a STATEMENT SET holds only INSERTs, and then END";
      else if (statement.is("BEGIN STATEMENT SET")) begin = statement;
      else if (word.equals("SET") && !isSetting(statement)) problem = "write SET 'key' = 'value', with the quotes";
      else if (word.equals("RESET") && !hasShape(statement, "RESET'")) problem = "write RESET 'key', with the quotes";
      else if (setsMode(statement) && !value(statement).matches(MODES)) problem = "the mode is 'streaming' or 'batch'";
      if (problem != null) throw new SqlFileException(file, statement.line, problem);
    }
    if (begin != null) throw new SqlFileException(file, begin.line, "the STATEMENT SET has no END");
  }

  private void run(SqlStatement statement) {
    if (isSetting(statement)) {
      tables.getConfig().set(key(statement), value(statement));
    } else if (statement.firstWord().equals("RESET")) {
      tables.getConfig().getConfiguration().removeKey(key(statement));
    } else if (statement.is("BEGIN STATEMENT SET")) {
      inserts = tables.createStatementSet();
    } else if (inserts == null) {
      TableResult result = tables.executeSql(statement.text);
      if (QUERIES.contains(statement.firstWord())) result.print();
    } else if (statement.is("END")) {
      inserts.execute();
      inserts = null;
    } else {
      inserts.addInsertSql(statement.text);
    }
  }

  private static boolean isSetting(SqlStatement statement) {
    return hasShape(statement, "SET'='");
  }

  private static boolean setsMode(SqlStatement statement) {
    return isSetting(statement) && key(statement).equals(RUNTIME_MODE);
  }

  /** In a shape, one quote stands for a whole string. */
  private static boolean hasShape(SqlStatement statement, String shape) {
    StringBuilder own = new StringBuilder();
    for (String token : statement.tokens) own.append(token.startsWith("'") ? "'" : token);
    return own.toString().equalsIgnoreCase(shape);
  }

  private static String key(SqlStatement setting) {
    return SqlStatement.unquote(setting.tokens.get(1));
  }

  private static String value(SqlStatement setting) {
    return SqlStatement.unquote(setting.tokens.get(3));
  }
}
