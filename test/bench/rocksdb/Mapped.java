import io.dimtable.client.Cursor;
import io.dimtable.client.Endpoint;
import io.dimtable.client.Table;
import io.dimtable.client.Value;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/** The Java library, beside the sidecar at DIMTABLE_URL. */
final class Mapped extends Store {
  private final Path rowsFile;
  private Table table;
  private Cursor cursor;

  Mapped(long rows, Path rowsFile) {
    super(rows);
    this.rowsFile = rowsFile;
  }

  @Override
  void open() throws Exception {
    table = new Table(new Endpoint("products"), List.of("name", "category", "stock", "price"));
    cursor = table.cursor();
  }

  @Override
  void lookUp(long[] keys, int from, int count) {
    cursor.keys.clear();
    for (int i = 0; i < count; i++) cursor.keys.add(keys[from + i]);
    cursor.find();
    for (int i = 0; i < count; i++) {
      long key = keys[from + i];
      if (cursor.rows(i) == 0) {
        checkMiss(key);
        continue;
      }
      Value[] row = cursor.row(i, 0);
      checkText(row[0].array(), row[0].start(), row[0].end(), PRODUCT, key);
      checkText(row[1].array(), row[1].start(), row[1].end(), CATEGORY, key % 100);
      checkNumbers(key, row[2].asLong(), row[3].asDouble());
    }
  }

  @Override
  void close() throws Exception {
    table.close();
    while (Files.readString(Path.of("/proc/self/maps")).contains(rowsFile.toString())) Thread.sleep(10);
  }

  @Override
  List<Path> files() {
    return List.of(rowsFile);
  }
}
