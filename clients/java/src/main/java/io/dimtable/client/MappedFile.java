package io.dimtable.client;

import java.io.EOFException;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.channels.ClosedByInterruptException;
import java.nio.file.Path;
import java.nio.file.Paths;
import java.time.Duration;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.AtomicReference;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Consumer;

/** Keeps the version that a table's manifest names mapped, once for all its readers, with threads that end with the last of them. */
final class MappedFile {
  private static final long POLL_NANOS = 50_000_000;
  private static final long FOLLOWED_POLL_NANOS = 20_000_000;
  private static final Duration ASK_INTERVAL = Duration.ofSeconds(1);
  private static final Map<String, MappedFile> OPEN = new HashMap<>();

  /** Null while the sidecar has to answer. A reader uses it only while it holds its own monitor. */
  final AtomicReference<Snapshot> snapshot = new AtomicReference<>();
  /** False if the sidecar looks further for a key that the file lacks. That is a setting, which no file holds. */
  volatile boolean missesAreFinal = true;
  /** It rises before a lookup can see a new version or change set. */
  private final AtomicLong moves = new AtomicLong();
  /** The sidecar is known to serve what was read in so many moves. */
  private volatile long settledMoves;
  private final String name;
  private final Path path;
  private final Consumer<String> warn;
  private final List<MappedReader> readers = new CopyOnWriteArrayList<>();
  private Mapping mapping;
  private Changes changes;
  /** The version goes on to the end of its log. */
  private volatile boolean followed;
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
    warn.accept("a file of " + name + " is damaged, so the sidecar answers: " + cause);
  }

  /** For the start of a request. A file is written before it is served, so the sidecar may be behind what lookups have seen. */
  void awaitSidecar(Sidecar sidecar) throws IOException {
    long seen = moves.get();
    if (seen <= settledMoves) return;
    sidecar.awaitSettled();
    // If this takes the place of a higher count, that only costs a request.
    settledMoves = seen;
  }

  /** For the end of a request. Its answer may be of rows that were written after the last look. */
  synchronized void catchUp() {
    // If nothing is mapped, whatever is mapped next is read after now.
    if (snapshot.get() != null) refresh();
  }

  private void start(String job, Runnable work) {
    Thread thread = new Thread(work, "dimtable-" + job + "-" + path.toAbsolutePath().getParent().getFileName());
    thread.setDaemon(true);
    thread.start();
  }

  private void watch() {
    try {
      for (; !readers.isEmpty(); LockSupport.parkNanos(followed ? FOLLOWED_POLL_NANOS : POLL_NANOS)) refresh();
    } finally {
      serveNothing();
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

  synchronized void refresh() {
    byte[] now = null;
    try {
      if (!withdrawn) now = readManifest();
      if (!Arrays.equals(now, manifest)) follow(now);
      else if (followed) changes.follow(Long.MAX_VALUE, moves::incrementAndGet);
      fault = null;
    } catch (ClosedByInterruptException cancel) {
      // A task was cancelled while it looked, so the next look starts afresh.
      serveNothing();
      now = null;
    } catch (IOException | RuntimeException | InternalError e) {
      serveNothing();
      // A file is removed only after a newer manifest is there, so the next look finds that.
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

  /** Serves the version that this manifest has in service. Lookups go on in the last one until its log is indexed. */
  private void follow(byte[] json) throws IOException {
    Map<String, Value> fields = json == null ? Collections.emptyMap() : Json.parse(json).fields();
    if (!fields.containsKey("current") || !fields.containsKey("mapping")) {
      serveNothing();
      return;
    }
    Value current = fields.get("current");
    Path rows = path.resolveSibling(current.field("rows").text());
    Mapping next = mapping != null && mapping.path.equals(rows) ? mapping : new Mapping(rows);
    Changes nextChanges = null;
    Snapshot found = null;
    try {
      Value log = current.fields().get("log");
      boolean goesOn = log != null && current.field("meta").fields().containsKey("stream");
      if (log != null) {
        long sequence = current.field("sequence").asLong();
        long last = goesOn ? Long.MAX_VALUE : sequence;
        Path logPath = path.resolveSibling(log.text());
        boolean same = next == mapping && changes != null && changes.path.equals(logPath) && changes.number() <= last;
        nextChanges = same ? changes : new Changes(logPath, next, this::awaitLookups);
        nextChanges.follow(last, moves::incrementAndGet);
        if (nextChanges.number() < sequence) throw new IOException("its log is cut short");
      }
      found = new Snapshot(fields.get("mapping"), next, nextChanges);
      followed = goesOn;
      moves.incrementAndGet();
    } finally {
      serve(next, nextChanges, found);
    }
  }

  private synchronized void serveNothing() {
    followed = false;
    serve(null, null, null);
  }

  /** Puts these in the place of the last ones, which it frees once no lookup is in them. */
  private void serve(Mapping next, Changes nextChanges, Snapshot found) {
    Mapping last = mapping;
    Changes lastChanges = changes;
    mapping = next;
    changes = nextChanges;
    snapshot.set(found);
    if (last == null) return;
    awaitLookups();
    if (last != next) last.close();
    if (lastChanges != null && lastChanges != nextChanges) lastChanges.close();
  }

  private void awaitLookups() {
    for (MappedReader reader : readers) reader.forget();
  }
}
