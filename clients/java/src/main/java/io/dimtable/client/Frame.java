package io.dimtable.client;

import static java.nio.ByteOrder.LITTLE_ENDIAN;
import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.ByteBuffer;
import java.util.zip.CRC32;

/** JSON with a checksum: a table's manifest, or the directory of a rows file. See docs/snapshot-format.md. */
final class Frame {
  private static final int FORMAT = 2;
  private static final int MAX_BYTES = 4 << 20;

  private Frame() {}

  /** The JSON of the frame at the file's position, or null if the frame is of another format. */
  static byte[] read(RandomAccessFile file) throws IOException {
    ByteBuffer head = ByteBuffer.wrap(bytes(file, 20)).order(LITTLE_ENDIAN);
    if (!new String(head.array(), 0, 8, ISO_8859_1).equals("DIMTABLE")) throw new IOException("it is no file of dimtable");
    if (head.getInt(8) != FORMAT) return null;
    int length = head.getInt(12);
    int checksum = head.getInt(16);
    if (length < 0 || length > MAX_BYTES) throw new IOException("its JSON is too long");
    byte[] json = bytes(file, length);
    if (checksumOf(json, length) != checksum) throw new IOException("the checksum of its JSON is wrong");
    return json;
  }

  static int checksumOf(byte[] bytes, int length) {
    CRC32 crc = new CRC32();
    crc.update(bytes, 0, length);
    return (int) crc.getValue();
  }

  private static byte[] bytes(RandomAccessFile file, int length) throws IOException {
    byte[] bytes = new byte[length];
    file.readFully(bytes);
    return bytes;
  }
}
