package io.dimtable.client;

import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/**
 * The keys of asynchronous lookups that wait for the sidecar. A later lookup of such a key must queue behind them. If the
 * mapped files answered it at once, the earlier lookup could get newer rows, and the key would go back in the stream.
 */
public final class QueuedKeys {
  private final Map<List<String>, Integer> counts = new ConcurrentHashMap<>();

  public boolean isEmpty() {
    return counts.isEmpty();
  }

  /** The array must not change afterwards. */
  public void add(String[] key) {
    counts.merge(Arrays.asList(key), 1, Integer::sum);
  }

  public boolean has(String[] key) {
    return !isEmpty() && counts.containsKey(Arrays.asList(key));
  }

  /** For when the sidecar has answered one lookup of this key. */
  public void remove(String[] key) {
    if (!isEmpty()) counts.computeIfPresent(Arrays.asList(key), (same, count) -> count == 1 ? null : count - 1);
  }
}
