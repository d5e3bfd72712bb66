package io.dimtable.client;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.io.IOException;
import java.io.RandomAccessFile;
import java.util.zip.CRC32;

/** JSON with a checksum: a table's manifest, or the directory of a rows file. See docs/snapshot-format.md. */
final class Frame {
  private static final int FORMAT = 2;
  private static final int MAX_BYTES = 4 << 20;

  private Frame() {}

  /** The JSON of the frame at the file's position, or null if the frame is of another format. */
  static byte[] read(RandomAccessFile file) throws IOException {
    if (!ascii(file, 8).equals("DIMTABLE")) throw new IOException("it is no file of dimtable");
    if (u32(file) != FORMAT) return null;
    int length = u32(file);
    int checksum = u32(file);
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

  static String ascii(RandomAccessFile file, int length) throws IOException {
    return new String(bytes(file, length), ISO_8859_1);
  }

  static int u32(RandomAccessFile file) throws IOException {
    byte[] word = bytes(file, 4);
    return (word[0] & 0xff) | (word[1] & 0xff) << 8 | (word[2] & 0xff) << 16 | word[3] << 24;
  }

  private static byte[] bytes(RandomAccessFile file, int length) throws IOException {
    byte[] bytes = new byte[length];
    file.readFully(bytes);
    return bytes;
  }
}
