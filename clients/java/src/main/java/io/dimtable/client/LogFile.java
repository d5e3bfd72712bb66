package io.dimtable.client;

import static java.nio.ByteOrder.LITTLE_ENDIAN;

import java.io.Closeable;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel.MapMode;
import java.nio.file.Path;
import java.util.zip.CRC32;

/** Finds how far a log's change sets are whole, while the sidecar appends to it. See docs/snapshot-format.md. */
final class LogFile implements Closeable {
  static final int SET_HEADER = 32;
  private static final int MAX_SET_BYTES = 32 << 20;
  /** A set's checksum covers all from here on. */
  private static final int CHECKED = 8;

  /** The end of the sets that are whole, and the number of the last. The sidecar never cuts or changes those. */
  int end;
  long number;
  private final RandomAccessFile file;
  /** The bytes that were read last, and where in the file they start. */
  private final ByteBuffer piece = ByteBuffer.allocate(64 << 10).order(LITTLE_ENDIAN);
  private long pieceAt;
  private final CRC32 crc = new CRC32();

  /** {@code number} is that of the last set that the rows file holds. */
  LogFile(Path path, long number) throws IOException {
    file = new RandomAccessFile(path.toFile(), "r");
    this.number = number;
  }

  /** Passes whole sets up to the number {@code last}, until it has passed so many bytes. False if there was none. */
  boolean advance(long last, int bytes) throws IOException {
    int start = end;
    piece.limit(0);
    while (number < last && end - start < bytes && passSet()) {}
    return end > start;
  }

  private boolean passSet() throws IOException {
    try {
      return tryPassSet();
    } catch (IllegalStateException perhapsTorn) {
      // A sidecar that has restarted may have cut this set off, and written another, between two reads.
      piece.limit(0);
      return tryPassSet();
    }
  }

  private boolean tryPassSet() throws IOException {
    if (!load(end, SET_HEADER)) return false;
    int header = (int) (end - pieceAt);
    int length = piece.getInt(header);
    int checksum = piece.getInt(header + 4);
    long next = length == SET_HEADER ? number : number + 1;
    if (length < SET_HEADER || length > MAX_SET_BYTES) throw new IllegalStateException("a change set has a wrong length");
    if (piece.getDouble(header + CHECKED) != next) throw new IllegalStateException("a change set is missing");
    if (length > Integer.MAX_VALUE - end) throw new IOException("its log passes 2 GiB");
    // A large set that was torn would else be read to its end at each look.
    if (length > piece.capacity() && file.length() < end + length) return false;
    crc.reset();
    for (int at = end + CHECKED, count; at < end + length; at += count) {
      count = Math.min(end + length - at, piece.capacity());
      if (!load(at, count)) return false;
      crc.update(piece.array(), (int) (at - pieceAt), count);
    }
    if ((int) crc.getValue() != checksum) throw new IllegalStateException("the checksum of a change set is wrong");
    end += length;
    number = next;
    return true;
  }

  /** Brings these bytes into the piece. False if the file ends before their end. */
  private boolean load(long at, int count) throws IOException {
    if (at >= pieceAt && at + count <= pieceAt + piece.limit()) return true;
    // Not by the channel, which the interrupt of one cancelled task would close for all.
    file.seek(pieceAt = at);
    int length = 0;
    for (int read = 0; read >= 0 && length < count; length += Math.max(0, read)) {
      read = file.read(piece.array(), length, piece.capacity() - length);
    }
    piece.limit(length);
    return length >= count;
  }

  /** Appends the whole sets from this place on to a buffer. */
  void copy(int from, ByteBuffer to) throws IOException {
    for (int at = from, count; at < end; at += count) {
      count = Math.min(end - at, piece.capacity());
      if (!load(at, count)) throw new IOException("its log was cut");
      to.put(piece.array(), (int) (at - pieceAt), count);
    }
  }

  /** Maps the whole sets, and nothing that a sidecar might cut off. */
  ByteBuffer map() throws IOException {
    return file.getChannel().map(MapMode.READ_ONLY, 0, end).order(LITTLE_ENDIAN);
  }

  @Override
  public void close() throws IOException {
    file.close();
  }
}
