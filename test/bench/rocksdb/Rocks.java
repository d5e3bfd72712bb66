import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.rocksdb.BlockBasedTableConfig;
import org.rocksdb.BloomFilter;
import org.rocksdb.Cache;
import org.rocksdb.CompressionType;
import org.rocksdb.DataBlockIndexType;
import org.rocksdb.EnvOptions;
import org.rocksdb.IngestExternalFileOptions;
import org.rocksdb.LRUCache;
import org.rocksdb.Options;
import org.rocksdb.RocksDB;
import org.rocksdb.SstFileWriter;

/**
 * RocksDB, set up for point lookups: one sorted run with no memtable, Bloom filters, a hash index in each block, LZ4,
 * and a block cache that has room for every row. Its values are binary, so it parses no number.
 */
final class Rocks extends Store {
  private static final int ROWS_IN_FILE = 1_000_000;
  private static final long CACHE_BYTES = 2L << 30;

  private final Path folder;
  private final ByteBuffer key = ByteBuffer.allocate(Long.BYTES);
  private final ByteBuffer value = ByteBuffer.allocate(256);
  private Cache cache;
  private Options options;
  private RocksDB db;

  Rocks(long rows, Path folder) {
    super(rows);
    this.folder = folder;
    RocksDB.loadLibrary();
  }

  private void configure() {
    cache = new LRUCache(CACHE_BYTES);
    BlockBasedTableConfig tables =
        new BlockBasedTableConfig()
            .setBlockCache(cache)
            .setFilterPolicy(new BloomFilter(10))
            .setDataBlockIndexType(DataBlockIndexType.kDataBlockBinaryAndHash);
    options = new Options().setCreateIfMissing(true).setCompressionType(CompressionType.LZ4_COMPRESSION).setTableFormatConfig(tables);
  }

  void fill() throws Exception {
    configure();
    db = RocksDB.open(options, folder.toString());
    for (long first = 1; first <= rows; first += ROWS_IN_FILE) {
      String file = folder.resolve("next").toString();
      try (SstFileWriter writer = new SstFileWriter(new EnvOptions(), options)) {
        writer.open(file);
        for (long id = first; id < first + ROWS_IN_FILE && id <= rows; id++) writer.put(key.putLong(0, id).array(), valueOf(id));
        writer.finish();
      }
      db.ingestExternalFile(List.of(file), new IngestExternalFileOptions().setMoveFiles(true));
    }
    close();
  }

  /** The stock, the price, the name's length, the name and the category. */
  private static byte[] valueOf(long id) {
    byte[] name = ("product " + id).getBytes();
    byte[] category = ("category " + id % 100).getBytes();
    ByteBuffer row = ByteBuffer.allocate(13 + name.length + category.length);
    return row.putInt((int) (id % 1000)).putDouble(id / 4.0).put((byte) name.length).put(name).put(category).array();
  }

  @Override
  void open() throws Exception {
    configure();
    db = RocksDB.openReadOnly(options, folder.toString());
  }

  @Override
  void lookUp(long[] keys, int from, int count) throws Exception {
    if (count == 1) {
      check(keys[from], value, db.get(key.putLong(0, keys[from]).array(), value.array()));
      return;
    }
    List<byte[]> batch = new ArrayList<>(count);
    for (int i = 0; i < count; i++) batch.add(ByteBuffer.allocate(Long.BYTES).putLong(keys[from + i]).array());
    int at = from;
    for (byte[] found : db.multiGetAsList(batch)) {
      check(keys[at++], found == null ? null : ByteBuffer.wrap(found), found == null ? RocksDB.NOT_FOUND : found.length);
    }
  }

  private void check(long id, ByteBuffer row, int length) {
    if (length == RocksDB.NOT_FOUND) {
      checkMiss(id);
      return;
    }
    int nameEnd = 13 + row.get(12);
    checkText(row.array(), 13, nameEnd, PRODUCT, id);
    checkText(row.array(), nameEnd, length, CATEGORY, id % 100);
    checkNumbers(id, row.getInt(0), row.getDouble(4));
  }

  @Override
  void close() {
    db.close();
    options.close();
    cache.close();
  }

  @Override
  List<Path> files() throws Exception {
    try (Stream<Path> files = Files.list(folder)) {
      return files.toList();
    }
  }
}
