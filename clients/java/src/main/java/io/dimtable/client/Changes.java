package io.dimtable.client;

import static java.nio.ByteOrder.LITTLE_ENDIAN;

import java.io.Closeable;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;

/**
 * The change sets on top of a rows file, with an index of each key's last entry, all off the heap. One thread at a time
 * adds sets, and lookups do not wait for it: each reads one {@link View}.
 *
 * <p>Flink gives a task manager little direct memory, so only the index and the newest sets are kept there. The sets
 * before them are mapped, and the kernel's cache holds them.
 */
final class Changes implements Closeable {
  /** In place of an entry: the key has not changed. */
  static final int NONE = 0;
  private static final int RECENT_BYTES = 1 << 20;
  private static final int FIRST_SLOTS = 1 << 10;
  private static final int MOST_SLOTS = 1 << 22;
  private static final int MOST_KEYS = MOST_SLOTS / 4 * 3;

  /**
   * The changes up to the end of one set. Later sets write to the same index, so a lookup may meet an entry that lies
   * past this end. It must then start again.
   */
  static final class View {
    final int end;
    private final EntryIndex index;
    /** The log's start, and the rest of it. */
    private final Part mapped;
    private final Part recent;
    /** A place in the mapped part, and the word there, whose last byte is the last that is not zero. */
    private final int markAt;
    private final long mark;

    private View(int end, EntryIndex index, Part mapped, Part recent, int markAt, long mark) {
      this.end = end;
      this.index = index;
      this.mapped = mapped;
      this.recent = recent;
      this.markAt = markAt;
      this.mark = mark;
    }

    /** The key's last entry, or NONE, or a place past the end. */
    int entryOf(KeyBatch keys, int key, int hash) {
      int slot = index.mayHave(hash) ? slotOf(keys, key, hash) : -1;
      return slot < 0 ? NONE : (int) (index.get(slot) >>> 32);
    }

    /** The slot that has the key or may have it, or else the complement of the empty slot that ends the search. */
    private int slotOf(KeyBatch keys, int key, int hash) {
      for (int slot = index.home(hash); ; slot = index.next(slot)) {
        long word = index.get(slot);
        int entry = (int) (word >>> 32);
        if (entry == NONE) return ~slot;
        if ((int) word == hash && (entry >= end || keys.isAt(key, partOf(entry).bytes, offsetOf(entry)))) return slot;
      }
    }

    /** Reads a byte of the entry that most likely is this hash's, so that the processor has it later. */
    int prefetch(int hash) {
      int entry = index.mayHave(hash) ? (int) (index.get(index.home(hash)) >>> 32) : NONE;
      return entry == NONE || entry >= end ? 0 : partOf(entry).bytes.get(offsetOf(entry));
    }

    Part partOf(int place) {
      return place < mapped.length ? mapped : recent;
    }

    int offsetOf(int place) {
      return place < mapped.length ? place : place - mapped.length;
    }

    /** The last page of a file that was cut reads as zeros, with no fault. */
    boolean isWhole() {
      return mapped.length == 0 || mapped.bytes.getLong(markAt) == mark;
    }
  }

  final Path path;
  /** It changes under this object's monitor, so a lookup that holds that meets no entry past the end. */
  volatile View view;
  private final LogFile log;
  private final Shares shares;
  private final Runnable awaitLookups;
  /** The buffers off the heap. Those that the view does not have are freed once no lookup is in them. */
  private final List<ByteBuffer> buffers = new ArrayList<>();
  private final KeyBatch key = new KeyBatch(1);
  private byte[] text = {};
  private int keys;

  /** {@code awaitLookups} returns when every lookup that had begun has ended. */
  Changes(Path path, Mapping rows, Runnable awaitLookups) throws IOException {
    this.path = path;
    this.awaitLookups = awaitLookups;
    shares = rows.shares;
    log = new LogFile(path, rows.lastSet);
    try {
      Part nothing = Part.checked(allocate(0));
      view = new View(0, newIndex(FIRST_SLOTS), nothing, Part.checked(allocate(RECENT_BYTES)), 0, 0);
    } catch (IOException e) {
      close();
      throw e;
    }
  }

  /** The number of the last set that it has. */
  long number() {
    return log.number;
  }

  /** Adds the log's new sets, up to the number {@code last}. It calls {@code moving} before a lookup can see any. */
  void follow(long last, Runnable moving) throws IOException {
    // A step is short, since a lookup that has to start again waits for it.
    for (long number = log.number; log.advance(last, RECENT_BYTES); number = log.number) {
      if (log.number > number) moving.run();
      View next = withNewSets(view);
      synchronized (this) {
        next = indexSets(next, view.end);
        Mapping.takeFault();
        if (!next.isWhole()) throw new IOException("its log was cut");
        view = next;
      }
      freeUnused();
    }
  }

  private View withNewSets(View last) throws IOException {
    if (log.end - last.mapped.length <= RECENT_BYTES) {
      ByteBuffer room = last.recent.bytes.duplicate();
      room.position(last.end - last.mapped.length);
      log.copy(last.end, room);
      return new View(log.end, last.index, last.mapped, last.recent, last.markAt, last.mark);
    }
    // The recent sets' buffer is filled again only after the old mapping is freed, and so after its last lookup.
    ByteBuffer mapped = log.map();
    buffers.add(mapped);
    int markEnd = log.end;
    while (markEnd > Long.BYTES && mapped.get(markEnd - 1) == 0) markEnd--;
    int markAt = markEnd - Long.BYTES;
    return new View(log.end, last.index, Part.checked(mapped), last.recent, markAt, mapped.getLong(markAt));
  }

  /** Indexes the sets from this place to the view's end. The result has another index if that had to grow. */
  private View indexSets(View next, int from) throws IOException {
    ByteBuffer bytes = next.partOf(from).bytes;
    int shift = from - next.offsetOf(from);
    for (int at = from - shift; at < next.end - shift; ) {
      int setEnd = at + bytes.getInt(at);
      for (at += LogFile.SET_HEADER; at < setEnd; at += 8 + bytes.getInt(at + 4)) {
        if (takeKey(bytes, at)) next = put(next, at + shift);
        at = Records.afterKey(bytes, at);
      }
    }
    return next;
  }

  /** Makes this entry's key the one that is indexed next. False if it is in none of the pod's shares. */
  private boolean takeKey(ByteBuffer bytes, int entry) {
    int start = Records.afterNumber(bytes, entry);
    int length = Records.number(bytes, entry);
    if (length < 0 || length > bytes.limit() - start) throw new IllegalStateException("a key passes the log's end");
    if (length > text.length) text = new byte[length];
    for (int i = 0; i < length; i++) text[i] = bytes.get(start + i);
    key.clear().add(text, 0, length);
    return shares == null || shares.hold(text, 0, length);
  }

  private View put(View next, int entry) throws IOException {
    int hash = key.hash(0);
    int slot = next.slotOf(key, 0, hash);
    next.index.put(slot < 0 ? ~slot : slot, hash, entry);
    if (slot >= 0) return next;
    if (++keys > MOST_KEYS) throw new IOException("more than " + MOST_KEYS + " keys have changed since its last compaction");
    int slots = next.index.slots;
    if (2 * keys <= slots || slots == MOST_SLOTS) return next;
    return new View(next.end, next.index.copyTo(newIndex(2 * slots)), next.mapped, next.recent, next.markAt, next.mark);
  }

  private EntryIndex newIndex(int slots) throws IOException {
    return new EntryIndex(allocate(EntryIndex.bytesFor(slots)));
  }

  private ByteBuffer allocate(int bytes) throws IOException {
    try {
      buffers.add(ByteBuffer.allocateDirect(bytes).order(LITTLE_ENDIAN));
      return buffers.get(buffers.size() - 1);
    } catch (OutOfMemoryError e) {
      throw new IOException("the JVM has no direct memory left for its changes: " + e.getMessage());
    }
  }

  private void freeUnused() {
    View now = view;
    for (int i = buffers.size() - 1; i >= 0; i--) {
      ByteBuffer buffer = buffers.get(i);
      if (buffer == now.index.bytes || buffer == now.mapped.bytes || buffer == now.recent.bytes) continue;
      awaitLookups.run();
      Mapping.free(buffers.remove(i));
    }
  }

  /** No thread may read a view any longer: that would end the JVM. */
  @Override
  public void close() {
    for (ByteBuffer buffer : buffers) Mapping.free(buffer);
    buffers.clear();
    try {
      log.close();
    } catch (IOException closing) {
      // Nothing was written, so nothing is lost.
    }
  }
}
