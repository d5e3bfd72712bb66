import java.lang.management.ManagementFactory;
import org.apache.flink.table.functions.TableFunction;

/**
 * The end of the benchmark's join. It checks every row, and at the last one gives "ROWS_A_SECOND HEAP_BYTES": the rate
 * after the warm-up, and the live heap while the join still holds its cache.
 */
public final class Tally extends TableFunction<String> {
  private long seen;
  private long start;

  /** A key past {@code rows} must have no row. */
  public void eval(Integer warmUp, Integer timed, Integer rows, Long key, String name, String category, Integer stock, Double price) {
    boolean right = key > rows ? name == null : isRowOf(key, name, category, stock, price);
    if (!right) throw new IllegalStateException("wrong row for " + key);
    seen++;
    if (seen == warmUp) start = System.nanoTime();
    if (seen < warmUp + timed) return;
    double rate = timed / ((System.nanoTime() - start) / 1e9);
    System.gc();
    collect(rate + " " + ManagementFactory.getMemoryMXBean().getHeapMemoryUsage().getUsed());
  }

  /** A change of the table adds a thousand to the stock. */
  private static boolean isRowOf(long key, String name, String category, Integer stock, Double price) {
    boolean texts = ("product " + key).equals(name) && ("category " + key % 100).equals(category);
    return texts && stock % 1000 == key % 1000 && price == key / 4.0;
  }
}
