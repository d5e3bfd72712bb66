package io.dimtable.flink;

/** A fault in a SQL file, with its place. */
final class SqlFileException extends RuntimeException {
  private static final long serialVersionUID = 1;

  SqlFileException(String file, int line, String problem) {
    super(file + ", line " + line + ": " + problem);
  }
}
