import java.nio.file.Files;
import java.nio.file.Path;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Random;

/** Arguments: the count of rows, the rows file, a folder for RocksDB, and the parts. It prints "STORE MEASURE VALUE" for each round. */
public final class Race {
  private static final int ROUNDS = 5;
  private static final int WARM_KEYS = 64 * 8000;
  /** A cold run is timed up to each of these counts of keys. */
  private static final int[] COLD_KEYS = {1_000, 10_000, 100_000};

  private static long rows;

  public static void main(String[] args) throws Exception {
    rows = Long.parseLong(args[0]);
    Rocks rocks = new Rocks(rows, Path.of(args[2]));
    rocks.fill();
    Map<String, Store> stores = new LinkedHashMap<>();
    stores.put("ours", new Mapped(rows, Path.of(args[1])));
    stores.put("theirs", rocks);
    // The cold runs too are of compiled code.
    for (Store store : stores.values()) warmUp(store);
    for (int round = 0; args[3].contains("warm") && round < ROUNDS; round++) {
      for (int batch : new int[] {1, 64}) {
        long[] keys = randomKeys(WARM_KEYS, 100 * round + batch);
        for (String name : stores.keySet()) print(name, "warm-" + batch, keys.length / seconds(stores.get(name), keys, 0, keys.length, batch));
      }
    }
    for (Store store : stores.values()) store.close();
    for (int round = 0; args[3].contains("cold") && round < ROUNDS; round++) {
      for (String name : stores.keySet()) runCold(name, stores.get(name), randomKeys(COLD_KEYS[COLD_KEYS.length - 1], round));
    }
  }

  /** It reads every row once, and so every block. */
  private static void warmUp(Store store) throws Exception {
    store.open();
    long[] all = new long[(int) rows];
    for (int i = 0; i < rows; i++) all[i] = i + 1;
    seconds(store, all, 0, all.length, 64);
    for (int batch : new int[] {1, 64}) seconds(store, randomKeys(WARM_KEYS, -batch), 0, WARM_KEYS, batch);
  }

  /** The time to open is left out, although RocksDB reads its indexes and filters then. */
  private static void runCold(String name, Store store, long[] keys) throws Exception {
    for (Path file : store.files()) {
      run("sync", file.toString());
      run("dd", "if=" + file, "iflag=nocache", "count=0", "status=none");
    }
    store.open();
    long before = bytesRead();
    double seconds = 0;
    int done = 0;
    for (int count : COLD_KEYS) {
      seconds += seconds(store, keys, done, count, 1);
      done = count;
      print(name, "cold-" + count, count / seconds);
    }
    if (bytesRead() == before) throw new IllegalStateException("the files were not dropped from the kernel's cache. Are they on a tmpfs?");
    print(name, "read", bytesRead() - before);
    store.close();
  }

  /** One in eleven is a miss. */
  private static long[] randomKeys(int count, long seed) {
    return new Random(seed).longs(count, 1, rows + rows / 10).toArray();
  }

  private static double seconds(Store store, long[] keys, int from, int to, int batch) throws Exception {
    long start = System.nanoTime();
    for (int at = from; at < to; at += batch) store.lookUp(keys, at, Math.min(batch, to - at));
    return (System.nanoTime() - start) / 1e9;
  }

  /** What this process has had the disk read. */
  private static long bytesRead() throws Exception {
    return Long.parseLong(Files.readString(Path.of("/proc/self/io")).replaceAll("(?s).*\\bread_bytes: (\\d+).*", "$1"));
  }

  private static void run(String... command) throws Exception {
    if (new ProcessBuilder(command).inheritIO().start().waitFor() != 0) throw new IllegalStateException(command[0] + " failed");
  }

  private static void print(String store, String measure, double value) {
    System.out.println(store + " " + measure + " " + value);
  }
}
