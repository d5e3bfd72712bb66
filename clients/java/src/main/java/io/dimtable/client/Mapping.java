package io.dimtable.client;

import static java.nio.ByteOrder.LITTLE_ENDIAN;

import java.io.Closeable;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.lang.reflect.Field;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel.MapMode;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** A rows file, with each part mapped by itself, since a mapping ends at 2 GiB. See docs/snapshot-format.md. */
final class Mapping implements Closeable {
  private static final int MAX_BLOCK_BYTES = 1 << 20;
  /** The letters that a rows file ends in. */
  private static final int ROWS = 'R' | 'O' << 8 | 'W' << 16 | 'S' << 24;
  /** Zero, but the compiler cannot know that. */
  private static int noArrays;

  final Path path;
  final Part slots;
  final Part links;
  final Part[] chunks;
  /** Null if it holds the whole table. */
  final Shares shares;
  /** The number of the last change set that the rows hold, or 0. */
  final long lastSet;
  /** The file's last eight bytes, and what they were when it was opened. */
  private final ByteBuffer tail;
  private final long tailValue;
  private final List<ByteBuffer> buffers = new ArrayList<>();

  Mapping(Path path) throws IOException {
    this.path = path;
    try (RandomAccessFile file = new RandomAccessFile(path.toFile(), "r")) {
      long tailAt = file.length() - 8;
      file.seek(Math.max(0, tailAt));
      tailValue = Long.reverseBytes(file.readLong());
      Value directory = directoryOf(file, tailAt);
      Map<String, Value> header = directory.field("header").fields();
      shares = header.containsKey("shares") ? new Shares(header.get("shares")) : null;
      lastSet = header.containsKey("follow") ? header.get("follow").field("number").asLong() : 0;
      Map<String, Value> parts = new HashMap<>();
      for (Value part : directory.field("parts").elements()) parts.put(part.field("name").text(), part);
      long blockBytes = directory.field("blockBytes").asLong();
      if (Long.bitCount(blockBytes) != 1 || blockBytes < 0 || blockBytes > MAX_BLOCK_BYTES) {
        throw new IOException("its blocks have " + blockBytes + " bytes");
      }
      slots = mapPart(file, parts, "slots", (int) blockBytes);
      links = mapPart(file, parts, "links", (int) blockBytes);
      chunks = new Part[(int) parts.keySet().stream().filter(name -> name.matches("records\\.\\d+")).count()];
      for (int i = 0; i < chunks.length; i++) chunks[i] = mapPart(file, parts, "records." + i, (int) blockBytes);
      tail = map(file, tailAt, 8);
    } catch (IOException | RuntimeException e) {
      close();
      throw e;
    }
  }

  /** The last page of a file that was cut reads as zeros, with no fault. */
  boolean isWhole() {
    return tail.getLong(0) == tailValue;
  }

  /**
   * The JVM throws the error of a faulted read only at the thread's next call into its runtime, which might be in the
   * job's own code. Making an array of arrays is such a call.
   */
  static void takeFault() {
    byte[][] arrays = new byte[noArrays][noArrays];
    if (arrays.length > 0) noArrays = arrays.hashCode();
  }

  private Value directoryOf(RandomAccessFile file, long tailAt) throws IOException {
    long directoryAt = tailAt - Integer.toUnsignedLong((int) tailValue);
    if (tailValue >>> 32 != ROWS || directoryAt < 0) throw new IOException("its rows file has no directory");
    file.seek(directoryAt);
    byte[] json = Frame.read(file);
    if (json == null) throw new IOException("its rows file is of another format");
    Value directory = Json.parse(json);
    List<String> requires = directory.field("requires").texts();
    if (!requires.isEmpty()) throw new IOException("its rows need a newer jar, which knows " + requires);
    return directory;
  }

  private Part mapPart(RandomAccessFile file, Map<String, Value> parts, String name, int blockBytes) throws IOException {
    Value part = parts.get(name);
    if (part == null) throw new IOException("its rows file lacks the part " + name);
    long length = part.field("length").asLong();
    long withChecksums = length + 4 * ((length + blockBytes - 1) / blockBytes);
    if (withChecksums > Integer.MAX_VALUE) throw new IOException("its part " + name + " passes 2 GiB");
    return new Part(name, map(file, part.field("at").asLong(), withChecksums), (int) length, blockBytes);
  }

  private ByteBuffer map(RandomAccessFile file, long start, long size) throws IOException {
    ByteBuffer buffer = file.getChannel().map(MapMode.READ_ONLY, start, size).order(LITTLE_ENDIAN);
    buffers.add(buffer);
    return buffer;
  }

  /** No thread may read the parts any longer: that would end the JVM. */
  @Override
  public void close() {
    for (ByteBuffer buffer : buffers) free(buffer);
    buffers.clear();
  }

  /** The collector would free a buffer only after minutes, and a deleted file fills its disk until then. */
  static void free(ByteBuffer buffer) {
    try {
      if (System.getProperty("java.specification.version").equals("1.8")) {
        Object cleaner = Class.forName("sun.nio.ch.DirectBuffer").getMethod("cleaner").invoke(buffer);
        if (cleaner != null) cleaner.getClass().getMethod("clean").invoke(cleaner);
        return;
      }
      Class<?> unsafe = Class.forName("sun.misc.Unsafe");
      Field instance = unsafe.getDeclaredField("theUnsafe");
      instance.setAccessible(true);
      unsafe.getMethod("invokeCleaner", ByteBuffer.class).invoke(instance.get(null), buffer);
    } catch (ReflectiveOperationException | RuntimeException e) {
      // On a JVM with neither way, that is left to the collector.
    }
  }
}
