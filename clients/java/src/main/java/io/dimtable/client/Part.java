package io.dimtable.client;

import static java.nio.ByteOrder.LITTLE_ENDIAN;

import java.nio.ByteBuffer;

/** Mapped bytes, such as a part of a rows file. Each block is checked when it is first read, so a new file is in use at once. */
final class Part {
  /** The part's {@code length} bytes, and then its blocks' checksums. An answer may rest only on what has passed {@link #check}. */
  final ByteBuffer bytes;
  final int length;
  private final String name;
  private final int blockShift;
  /** A bit for each block that has passed, and the count of the others. A stale read of either only costs another check. */
  private final int[] passed;
  private int blocksLeft;

  Part(String name, ByteBuffer bytes, int length, int blockBytes) {
    this.name = name;
    this.bytes = bytes;
    this.length = length;
    blockShift = Integer.numberOfTrailingZeros(blockBytes);
    blocksLeft = (length + blockBytes - 1) >>> blockShift;
    passed = new int[(blocksLeft >>> 5) + 1];
  }

  /** Bytes that have passed a check of their own. */
  static Part checked(ByteBuffer bytes) {
    Part part = new Part("its log", bytes, bytes.limit(), 1 << 20);
    part.blocksLeft = 0;
    return part;
  }

  /** Reads a byte at this place, or the last one, so that the processor has those around it. It checks no block. */
  int touch(int at) {
    return bytes.get(Math.min(at, length - 1));
  }

  /** Throws unless these bytes, of which there must be at least one, are as they were written. */
  void check(int at, int count) {
    // A busy table soon has no block left. Looking at no bit then saves about a tenth of a lookup in a batch.
    if (blocksLeft > 0) checkBits(at, count);
  }

  private void checkBits(int at, int count) {
    int first = at >>> blockShift;
    int last = (at + count - 1) >>> blockShift;
    if (count <= 0) throw new IllegalStateException("a record of " + name + " has a wrong length");
    // Nearly every read lies in one or two blocks that have passed, and that case needs no loop.
    if (last - first > 1 || (passed[first >>> 5] >>> first & passed[last >>> 5] >>> last & 1) == 0) checkBlocks(first, last);
  }

  private void checkBlocks(int first, int last) {
    for (int block = first; block <= last; block++) if ((passed[block >>> 5] >>> block & 1) == 0) checkBlock(block);
  }

  private void checkBlock(int block) {
    int at = block << blockShift;
    int count = Math.min(1 << blockShift, length - at);
    if (count <= 0) throw new IllegalStateException("its index points past the end of " + name);
    // The checksum is taken of a copy, since a fault of the mapping in its native code would end the JVM.
    byte[] copy = new byte[count];
    ByteBuffer words = ByteBuffer.wrap(copy).order(LITTLE_ENDIAN);
    for (int i = 0; i < (count & ~7); i += 8) words.putLong(i, bytes.getLong(at + i));
    for (int i = count & ~7; i < count; i++) copy[i] = bytes.get(at + i);
    if (Frame.checksumOf(copy, count) != bytes.getInt(length + 4 * block)) {
      throw new IllegalStateException("the checksum of block " + block + " of " + name + " is wrong");
    }
    pass(block);
  }

  private synchronized void pass(int block) {
    if ((passed[block >>> 5] >>> block & 1) == 0) blocksLeft--;
    passed[block >>> 5] |= 1 << block;
  }
}
