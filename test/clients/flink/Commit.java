import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.SQLException;
import java.sql.Statement;
import java.time.Instant;
import org.apache.flink.table.annotation.DataTypeHint;
import org.apache.flink.table.annotation.FunctionHint;
import org.apache.flink.table.functions.TableFunction;

/** An application: it stamps an event, commits a statement, and then emits the event's time. */
@FunctionHint(output = @DataTypeHint("TIMESTAMP_LTZ(3)"))
public final class Commit extends TableFunction<Instant> {
  private transient Connection connection;

  public void eval(String url, String sql) throws SQLException {
    if (connection == null) connection = DriverManager.getConnection(url, "postgres", "");
    Instant stamp = Instant.ofEpochMilli(System.currentTimeMillis());
    try (Statement statement = connection.createStatement()) {
      statement.execute(sql);
    }
    collect(stamp);
  }

  @Override
  public boolean isDeterministic() {
    return false;
  }

  @Override
  public void close() throws SQLException {
    if (connection != null) connection.close();
  }
}
