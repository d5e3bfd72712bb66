package io.dimtable.client;

import java.util.BitSet;
import java.util.zip.CRC32;

/** The shares of a partitioned table that a rows file holds. See docs/partitions.md. */
final class Shares {
  private final int of;
  private final BitSet held = new BitSet();

  Shares(Value json) {
    of = json.field("of").asInt(32);
    for (Value share : json.field("held").elements()) held.set(share.asInt(32));
  }

  boolean hold(byte[] key, int from, int length) {
    CRC32 crc = new CRC32();
    crc.update(key, from, length);
    return held.get((int) (crc.getValue() % of));
  }
}
