import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.lang.management.ManagementFactory;
import java.net.Socket;
import org.apache.flink.table.functions.FunctionContext;
import org.apache.flink.table.functions.TableFunction;

/**
 * The end of a benchmark's join. It checks every row, and holds the task still between the turns that job.ts asks for.
 * Its first line is its thread's name. It answers the line "heap" with the live heap's bytes. A number of milliseconds
 * lets the join run for so long, and is answered with "ROWS COMPILER_MILLIS NEWEST_CHANGE".
 */
public final class Tally extends TableFunction<String> {
  private static final int ROWS_BETWEEN_CLOCKS = 256;

  private transient BufferedReader requests;
  private transient PrintStream answers;
  private long tableRows;
  private long rows;
  private int newestChange;
  private long compilerMillis;
  private long end;

  @Override
  public void open(FunctionContext context) throws IOException {
    tableRows = Long.parseLong(context.getJobParameter("rows", null));
    Socket socket = new Socket("127.0.0.1", Integer.parseInt(context.getJobParameter("port", null)));
    requests = new BufferedReader(new InputStreamReader(socket.getInputStream()));
    answers = new PrintStream(socket.getOutputStream(), true);
  }

  public void eval(Long key, String name, String category, Integer stock, Double price) throws IOException {
    if (key <= tableRows && !("category " + key % 100).equals(category)) throw wrong(key);
    eval(key, name, stock, price);
  }

  /** A key past the table's rows must have none. Change number N adds N thousand to a row's first stock. */
  public void eval(Long key, String name, Integer stock, Double price) throws IOException {
    if (key > tableRows) {
      if (name != null) throw wrong(key);
    } else {
      if (!("product " + key).equals(name) || stock % 1000 != key % 1000 || price != key / 4.0) throw wrong(key);
      newestChange = Math.max(newestChange, stock / 1000);
    }
    if (++rows % ROWS_BETWEEN_CLOCKS == 0 && System.currentTimeMillis() >= end) awaitTurn();
  }

  private static IllegalStateException wrong(long key) {
    return new IllegalStateException("wrong row for " + key);
  }

  private void awaitTurn() throws IOException {
    answers.println(end == 0 ? Thread.currentThread().getName() : rows + " " + (compilerMillis() - compilerMillis) + " " + newestChange);
    String request = requests.readLine();
    for (; request.equals("heap"); request = requests.readLine()) {
      System.gc();
      answers.println(ManagementFactory.getMemoryMXBean().getHeapMemoryUsage().getUsed());
    }
    rows = 0;
    compilerMillis = compilerMillis();
    end = System.currentTimeMillis() + Long.parseLong(request);
  }

  private static long compilerMillis() {
    return ManagementFactory.getCompilationMXBean().getTotalCompilationTime();
  }
}
