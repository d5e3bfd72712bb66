package io.dimtable.client;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.Closeable;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashSet;
import java.util.Iterator;
import java.util.List;

/**
 * Lookups in one table: in its mapped snapshot where that has the answer, and else in the sidecar. A key is the text of
 * each key column, and a null part is a miss. A row holds the wanted columns, in their order. A failure is never a miss.
 *
 * <p>It is for one thread at a time, except that another may call {@link #findMapped} meanwhile.
 */
public final class Table implements Closeable {
  public final Description description;
  private final String name;
  private final Sidecar sidecar;
  private final Answers answers;
  private final MappedReader mapped;
  private final Row.Header header;
  private final int width;
  /** For {@link #findMapped}, under its monitor. */
  private final Cursor cursor;

  /** Throws IllegalArgumentException where the table lacks a column. Null stands for all of them. */
  public Table(Endpoint endpoint, List<String> columns) throws IOException {
    this(endpoint, describe(endpoint), columns);
  }

  public Table(Endpoint endpoint, Description description, List<String> columns) {
    List<String> wanted = new ArrayList<>(columns == null ? description.columns.keySet() : columns);
    description.check(endpoint.table, wanted);
    if (new HashSet<>(wanted).size() < wanted.size()) {
      throw new IllegalArgumentException(endpoint.table + ": a column is named twice in " + wanted);
    }
    this.description = description;
    name = endpoint.table;
    sidecar = new Sidecar(endpoint);
    answers = new Answers(wanted);
    header = new Row.Header(name, description, wanted);
    mapped = description.snapshotFile == null ? null : new MappedReader(description, wanted, endpoint);
    width = wanted.size();
    cursor = cursor();
  }

  public static Description describe(Endpoint endpoint) throws IOException {
    try (Sidecar sidecar = new Sidecar(endpoint)) {
      return new Description(Json.parse(sidecar.describe()));
    } catch (IllegalArgumentException e) {
      throw new IOException(endpoint.table + ": what answers at " + endpoint.url + " is no sidecar", e);
    }
  }

  /** Has the sidecar load this share of a partitioned table, now and after its restarts. It is in use on return. */
  public void claim(int share, int of) throws IOException {
    sidecar.claim(share, of);
    if (mapped != null) mapped.file.refresh();
  }

  /** A key's rows, with their columns by name. A miss has none. */
  public List<Row> rows(String... key) throws IOException {
    return named(find(key));
  }

  /** The same, with every commit before that time. */
  public List<Row> rowsNotBefore(NotBefore notBefore, String... key) throws IOException {
    return named(findNotBefore(notBefore, key));
  }

  /** Gives their columns' names to rows that this table has found. Any thread may call it. */
  public List<Row> named(List<Value[]> found) {
    List<Row> rows = new ArrayList<>(found.size());
    for (Value[] values : found) rows.add(new Row(header, values));
    return rows;
  }

  public List<Value[]> find(String... key) throws IOException {
    return findAll(Collections.singletonList(key)).get(0);
  }

  /** Each key's rows, in the keys' order. Those that need the sidecar share a request. A change set is seen whole. */
  public List<List<Value[]>> findAll(List<String[]> keys) throws IOException {
    List<List<Value[]>> results = findMapped(keys);
    List<String[]> others = new ArrayList<>();
    for (int i = 0; i < keys.size(); i++) if (results.get(i) == null) others.add(keys.get(i));
    if (others.isEmpty()) return results;
    // The sidecar may have another change set by now, so it answers all the keys.
    Snapshot snapshot = snapshot();
    if (snapshot == null || snapshot.changes != null) return ask(keys);
    Iterator<List<Value[]>> asked = ask(others).iterator();
    results.replaceAll(rows -> rows != null ? rows : asked.next());
    return results;
  }

  /** A key's rows, with every commit before that time. */
  public List<Value[]> findNotBefore(NotBefore notBefore, String... key) throws IOException {
    return findAllNotBefore(notBefore, Collections.singletonList(key)).get(0);
  }

  /** Each key's rows, with every commit before that time. Only the sidecar knows how fresh its rows are, so it answers. */
  public List<List<Value[]>> findAllNotBefore(NotBefore notBefore, List<String[]> keys) throws IOException {
    NotBefore.required(notBefore);
    checkParts(keys);
    if (description.mayHeedNotBefore()) return ask(keys, notBefore);
    throw new IOException(
        name + ": a not-before time needs a table that follows a publication or the binlog, on a sidecar as new as this jar,"
            + " or the policy None. This table's policy is " + description.policy);
  }

  /** Throws what a lookup with a not-before time would, if the table takes no such time. */
  public void checkNotBefore() throws IOException {
    findAllNotBefore(NotBefore.LONG_AGO, Collections.emptyList());
  }

  /** False if every lookup needs the sidecar, for as long as this table is open. */
  public boolean mayMap() {
    return mapped != null;
  }

  /** Null while nothing is mapped. */
  Snapshot snapshot() {
    return mapped == null ? null : mapped.file.snapshot.get();
  }

  /** Each key's rows with no request, or null where only the sidecar can tell. Many keys at once are faster. */
  public List<List<Value[]>> findMapped(List<String[]> keys) {
    checkParts(keys);
    synchronized (cursor) {
      cursor.keys.clear();
      for (String[] key : keys) for (String part : key) cursor.keys.add(part);
      cursor.find();
      return cursor.takeAll();
    }
  }

  /** A new cursor, which does the same as {@link #findMapped} with no object for a key or a row. Keep it. */
  public Cursor cursor() {
    return new Cursor(mapped, description.key.size(), width);
  }

  void checkParts(List<String[]> keys) {
    for (String[] key : keys) {
      if (key.length == description.key.size()) continue;
      throw new IllegalArgumentException(name + ": a key has " + key.length + " parts, but the table's is " + description.key);
    }
  }

  /** Asks the sidecar for all these keys, in several requests where one would be too large. */
  public List<List<Value[]>> ask(List<String[]> keys) throws IOException {
    return ask(keys, null);
  }

  /** No key goes back on the way from the files to the sidecar, nor on the way back. */
  private List<List<Value[]>> ask(List<String[]> keys, NotBefore notBefore) throws IOException {
    if (mapped != null) mapped.file.awaitSidecar(sidecar);
    List<List<Value[]>> results = request(keys, notBefore);
    if (mapped != null) mapped.file.catchUp();
    return results;
  }

  private List<List<Value[]>> request(List<String[]> keys, NotBefore notBefore) throws IOException {
    try {
      return answers.read(sidecar.lookup(encode(keys), notBefore), keys.size());
    } catch (Sidecar.Refusal refusal) {
      if (refusal.status != 413 || keys.size() < 2) throw refusal;
      int half = keys.size() / 2;
      List<List<Value[]>> results = request(keys.subList(0, half), notBefore);
      results.addAll(request(keys.subList(half, keys.size()), notBefore));
      return results;
    }
  }

  private static byte[] encode(List<String[]> keys) {
    StringBuilder json = new StringBuilder(16 + 16 * keys.size()).append("{\"keys\":[");
    String comma = "";
    for (String[] key : keys) {
      json.append(comma).append(key.length > 1 ? "[" : "");
      for (int i = 0; i < key.length; i++) Json.quote(key[i], i > 0 ? json.append(',') : json);
      json.append(key.length > 1 ? "]" : "");
      comma = ",";
    }
    return json.append("]}").toString().getBytes(UTF_8);
  }

  @Override
  public void close() throws IOException {
    if (mapped != null) mapped.close();
    sidecar.close();
  }
}
