package io.dimtable.client;

import java.util.List;

/** One Table's way into a mapped file. Its monitor is its own, so lookups in several threads share nothing that is written. */
final class MappedReader {
  final MappedFile file;
  private final List<String> key;
  private final List<String> columns;
  private Snapshot known;
  /** Null where the known snapshot is of another shape. */
  private int[] places;
  private boolean closed;

  MappedReader(Description table, List<String> columns, Endpoint endpoint) {
    this.key = table.key;
    this.columns = columns;
    this.file = MappedFile.join(table, this, endpoint);
  }

  /** Gives the cursor's keys their rows. False if only the sidecar can tell, for all of them. */
  synchronized boolean find(Cursor cursor) {
    Snapshot snapshot = file.snapshot.get();
    if (snapshot == null || closed) return false;
    if (snapshot != known) {
      known = snapshot;
      places = snapshot.key.equals(key) ? snapshot.placesOf(columns) : null;
    }
    if (places == null) return false;
    try {
      boolean whole = snapshot.find(cursor, places, file.missesAreFinal);
      Mapping.takeFault();
      if (!whole) throw new IllegalStateException("it was cut");
      return true;
    } catch (RuntimeException | InternalError damage) {
      try {
        Mapping.takeFault();
      } catch (InternalError fault) {
        // It is known by now.
      }
      file.distrust(snapshot, damage);
      return false;
    }
  }

  /** Returns when no lookup is in what the file has withdrawn. */
  synchronized void forget() {
    known = null;
  }

  void close() {
    synchronized (this) {
      closed = true;
    }
    file.leave(this);
  }
}
