import java.nio.file.Path;
import java.util.List;

/** The products of joined.ts, in files that one thread looks up. Keys past the last product are misses. */
abstract class Store {
  static final byte[] PRODUCT = "product ".getBytes();
  static final byte[] CATEGORY = "category ".getBytes();

  final long rows;

  Store(long rows) {
    this.rows = rows;
  }

  abstract void open() throws Exception;

  /** Looks up so many keys from this place on, together, and passes each answer to a check. */
  abstract void lookUp(long[] keys, int from, int count) throws Exception;

  /** It returns when the process holds nothing of the files. */
  abstract void close() throws Exception;

  abstract List<Path> files() throws Exception;

  void checkMiss(long key) {
    if (key <= rows) throw new IllegalStateException("no row for " + key);
  }

  void checkNumbers(long key, long stock, double price) {
    if (key > rows || stock != key % 1000 || price != key / 4.0) throw new IllegalStateException("a wrong row for " + key);
  }

  /** The bytes must be this word and then this number. */
  static void checkText(byte[] bytes, int from, int to, byte[] word, long number) {
    int at = from;
    boolean right = to - from > word.length;
    for (int i = 0; right && i < word.length; i++) right = bytes[at++] == word[i];
    long found = 0;
    while (at < to) found = 10 * found + bytes[at++] - '0';
    if (!right || found != number) throw new IllegalStateException("a wrong text for " + number);
  }
}
