package io.dimtable.client;

import java.nio.ByteBuffer;

/**
 * A hash table from keys to their entries in a log, in one buffer. A slot has a key's hash, and the entry's place, which
 * is never 0. One thread writes it while others read: a slot is one aligned word, so they see the old one or the new.
 */
final class EntryIndex {
  private static final int SLOT = Long.BYTES;

  /** The slots, and then a filter with a bit for each hash that is in them. */
  final ByteBuffer bytes;
  final int slots;
  private final int filterAt;

  /** {@code slots} is a power of two. */
  static int bytesFor(int slots) {
    return slots * (SLOT + 1);
  }

  EntryIndex(ByteBuffer zeros) {
    bytes = zeros;
    slots = zeros.capacity() / (SLOT + 1);
    filterAt = slots * SLOT;
  }

  /**
   * Most keys have not changed, and the filter is small enough for the processor's cache. With it and a prefetch of the
   * entries, a log of 50,000 keys adds about 35 ns to a lookup in a batch, and not 60.
   */
  boolean mayHave(int hash) {
    return (bytes.get(filterAt + home(hash)) & bitOf(hash)) != 0;
  }

  int home(int hash) {
    return hash & (slots - 1);
  }

  int next(int slot) {
    return (slot + 1) & (slots - 1);
  }

  /** The slot's entry in the high half, and its hash in the low. */
  long get(int slot) {
    return bytes.getLong(slot * SLOT);
  }

  void put(int slot, int hash, int entry) {
    bytes.putLong(slot * SLOT, (long) entry << 32 | Integer.toUnsignedLong(hash));
    int at = filterAt + home(hash);
    bytes.put(at, (byte) (bytes.get(at) | bitOf(hash)));
  }

  /** Fills an empty index with this one's entries. */
  EntryIndex copyTo(EntryIndex other) {
    for (int from = 0; from < slots; from++) {
      long word = get(from);
      if (word == 0) continue;
      int to = other.home((int) word);
      while (other.get(to) != 0) to = other.next(to);
      other.put(to, (int) word, (int) (word >>> 32));
    }
    return other;
  }

  private static int bitOf(int hash) {
    return 1 << (hash >>> 29);
  }
}
