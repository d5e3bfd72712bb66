package io.dimtable.flink;

import java.util.ArrayList;
import java.util.List;
import java.util.function.Consumer;

/**
 * Gathers a busy task's items into groups, which the task itself works on. In a quiet stream an item goes at once.
 *
 * <p>Flink sets a timer for each asynchronous lookup, and one that is set while no other is pending wakes the timers'
 * thread. That costs more than a lookup. So under load the newest item always waits for the next group. A group's
 * lookups also wait for memory together. Without groups the benchmark's join takes 40% more CPU.
 */
final class Grouper<T> {
  private static final int LARGEST = 32;
  private static final int GROUPS_PER_TICK = 4;
  private static final long TICK_MILLIS = 1;

  private final Consumer<List<T>> work;
  private List<T> group = new ArrayList<>();
  private int size;
  private int sinceTick;
  private boolean idle;
  private volatile boolean closed;

  Grouper(Consumer<List<T>> work) {
    this.work = work;
  }

  synchronized void add(T item) {
    if (group.size() >= size) flush();
    group.add(item);
    if (size < 2) flush();
    if (sinceTick++ == 0 && idle) notify();
  }

  /** Another thread calls this, and it returns when the grouper is closed. */
  void tickUntilClosed() throws InterruptedException {
    while (!closed) tick();
  }

  /** Finishes what a pause or a full buffer has left, and sizes the groups. */
  private synchronized void tick() throws InterruptedException {
    for (idle = true; sinceTick == 0 && size == 0 && !closed; ) wait();
    idle = false;
    wait(TICK_MILLIS);
    size = Math.min(sinceTick / GROUPS_PER_TICK, LARGEST);
    // A busy task fills its group by itself, and would have to wait while this thread worked.
    if (size < LARGEST) flush();
    sinceTick = 0;
  }

  synchronized void close() {
    closed = true;
    notify();
  }

  private void flush() {
    if (group.isEmpty() || closed) return;
    // The work may add an item, as a lookup's retry does.
    List<T> taken = group;
    group = new ArrayList<>(size);
    work.accept(taken);
  }
}
