/** One table's totals. They outlive its caches, and only grow. */
export class Counters {
  /** Keys that the pod's own rows answered, with rows or with "no such key". */
  hits = 0;
  /** Keys of a snapshot on disk that were read in a later turn, since the disk was slow or their batch was large. */
  coldKeys = 0;
  /** Keys that needed the source. */
  misses = 0;
  /** Keys that have no row. */
  absent = 0;
  /** Keys that got an error. */
  failed = 0;
  /** Keys of a partitioned table that were outside this pod's shares. */
  outsideShares = 0;
  /** Lookups that waited for a table's commits; the time that they waited; those that passed `source.timeout`. */
  waits = 0;
  waitSeconds = 0;
  waitTimeouts = 0;
  /** Keys that the source was asked for because of `onMiss` or Dimtable-Not-Before. */
  lateKeys = 0;
  /** Requests to the source; the keys in them; those that failed for some key; the time that they took. */
  fetches = 0;
  fetchedKeys = 0;
  fetchFailures = 0;
  fetchSeconds = 0;
  /** Keys that an LRU dropped to make room. */
  evictions = 0;
  /** Rows past `maxJoinRows` that loads and lookups left out. */
  cutRows = 0;
  /** Values that `onBadValue` coerced or set to null. */
  badValues = 0;
  /** Keys that an expired entry answered, under `staleIfError`. */
  staleHits = 0;
}
