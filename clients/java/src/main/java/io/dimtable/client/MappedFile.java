package io.dimtable.client;

import java.io.EOFException;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Path;
import java.nio.file.Paths;
import java.time.Duration;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicReference;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Consumer;

/** Keeps the rows that a table's manifest names mapped, once for all its readers, with threads that end with the last of them. */
final class MappedFile {
  private static final long POLL_NANOS = 50_000_000;
  private static final Duration ASK_INTERVAL = Duration.ofSeconds(1);
  private static final Map<String, MappedFile> OPEN = new HashMap<>();

  /** Null while the sidecar has to answer. A reader uses it only while it holds its own monitor. */
  final AtomicReference<Snapshot> snapshot = new AtomicReference<>();
  /** False if the sidecar looks further for a key that the file lacks. That is a setting, which no file holds. */
  volatile boolean missesAreFinal = true;
  private final String name;
  private final Path path;
  private final Consumer<String> warn;
  private final List<MappedReader> readers = new CopyOnWriteArrayList<>();
  private Mapping mapping;
  /** The manifest's JSON at the last look, or null if there was none to use. */
  private byte[] manifest;
  /** Why the last look failed, so that one fault gives one warning. */
  private String fault;
  /** The sidecar's last answer did not name the manifest: it has newer rows, and could not withdraw the old ones. */
  private volatile boolean withdrawn;

  private MappedFile(String name, Consumer<String> warn) {
    this.name = name;
    this.path = Paths.get(name);
    this.warn = warn;
  }

  static MappedFile join(Description table, MappedReader reader, Endpoint endpoint) {
    String name = table.snapshotFile;
    MappedFile file;
    synchronized (OPEN) {
      file = OPEN.get(name);
      boolean first = file == null;
      if (first) OPEN.put(name, file = new MappedFile(name, endpoint.warn));
      // The description may be older than the sidecar's last answer, so it can only make the readers more careful.
      if (!table.missesAreFinal()) file.missesAreFinal = false;
      file.readers.add(reader);
      if (first) {
        MappedFile opened = file;
        file.start("map", file::watch);
        file.start("ask", () -> opened.watchSidecar(endpoint));
      }
    }
    // So that a job's first lookups need no request.
    file.refresh();
    return file;
  }

  void leave(MappedReader reader) {
    synchronized (OPEN) {
      if (readers.remove(reader) && readers.isEmpty()) OPEN.remove(name);
    }
  }

  /** A reader found this snapshot damaged. It stays mapped until the manifest changes. */
  void distrust(Snapshot damaged, Throwable cause) {
    if (!snapshot.compareAndSet(damaged, null)) return;
    warn.accept("the rows file of " + name + " is damaged, so the sidecar answers: " + cause);
  }

  private void start(String job, Runnable work) {
    Thread thread = new Thread(work, "dimtable-" + job + "-" + path.toAbsolutePath().getParent().getFileName());
    thread.setDaemon(true);
    thread.start();
  }

  private void watch() {
    try {
      for (; !readers.isEmpty(); LockSupport.parkNanos(POLL_NANOS)) refresh();
    } finally {
      serve(null, null);
    }
  }

  /**
   * Learns what the files do not show: an edit of onMiss, and a manifest that is out of date on a read-only disk. This
   * has its own thread, since the sidecar may hang.
   */
  private void watchSidecar(Endpoint endpoint) {
    Endpoint quiet = new Endpoint(endpoint.table, endpoint.url.toString(), ASK_INTERVAL, "a second", warning -> {});
    try (Sidecar sidecar = new Sidecar(quiet)) {
      while (!readers.isEmpty()) {
        ask(sidecar);
        LockSupport.parkNanos(ASK_INTERVAL.toNanos());
      }
    } catch (IOException closing) {
      // No reader is left.
    }
  }

  /** If the sidecar gives no answer, its last one holds. So mapped lookups go on while it restarts. */
  private void ask(Sidecar sidecar) {
    boolean named;
    try {
      Description table = new Description(Json.parse(sidecar.describe()));
      missesAreFinal = table.missesAreFinal();
      named = name.equals(table.snapshotFile);
    } catch (Sidecar.Refusal noSuchTable) {
      named = false;
    } catch (IOException | IllegalArgumentException noAnswer) {
      return;
    }
    if (!named && !withdrawn) warn.accept(name + " is out of date, so the sidecar answers");
    withdrawn = !named;
  }

  private synchronized void refresh() {
    byte[] now = null;
    try {
      if (!withdrawn) now = readManifest();
      if (!Arrays.equals(now, manifest)) follow(now);
      fault = null;
    } catch (IOException | RuntimeException e) {
      serve(null, null);
      // A rows file is removed only after a newer manifest is there, so the next look finds that.
      boolean replaced = e instanceof FileNotFoundException && isReplaced(now);
      String cause = e instanceof EOFException ? "it is cut short" : String.valueOf(e.getMessage());
      if (!replaced && !cause.equals(fault)) warn.accept(name + " cannot be mapped, so the sidecar answers: " + cause);
      fault = cause;
    }
    manifest = now;
  }

  /** Null if the table has no manifest, or one of another format. */
  private byte[] readManifest() throws IOException {
    try (RandomAccessFile file = new RandomAccessFile(path.toFile(), "r")) {
      return Frame.read(file);
    } catch (FileNotFoundException absent) {
      return null;
    }
  }

  private boolean isReplaced(byte[] json) {
    try {
      return !Arrays.equals(json, readManifest());
    } catch (IOException damaged) {
      return true;
    }
  }

  /** Serves the version that this manifest has in service, if a job may answer from its rows file alone. */
  private void follow(byte[] json) throws IOException {
    Map<String, Value> fields = json == null ? Collections.emptyMap() : Json.parse(json).fields();
    Value current = fields.get("current");
    if (current == null || !fields.containsKey("mapping") || current.fields().containsKey("log")) {
      serve(null, null);
      return;
    }
    Path rows = path.resolveSibling(current.field("rows").text());
    Mapping next = mapping != null && mapping.path.equals(rows) ? mapping : new Mapping(rows);
    Snapshot found = null;
    try {
      found = new Snapshot(fields.get("mapping"), next);
    } finally {
      serve(next, found);
    }
  }

  /** Puts these in the place of the last ones, whose file it unmaps once no lookup is in it. */
  private synchronized void serve(Mapping next, Snapshot found) {
    Mapping last = mapping;
    mapping = next;
    snapshot.set(found);
    if (last == null || last == next) return;
    for (MappedReader reader : readers) reader.forget();
    last.close();
  }
}
