package io.dimtable.client;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.io.BufferedInputStream;
import java.io.BufferedOutputStream;
import java.io.Closeable;
import java.io.DataInputStream;
import java.io.EOFException;
import java.io.FilterInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.net.SocketTimeoutException;
import java.net.URI;
import java.nio.channels.SocketChannel;

/**
 * One kept-alive HTTP/1.1 connection to the sidecar, whose answers always state their length. The JDK's clients
 * share a pool of five or hand each request between threads, and cost more than the lookup itself.
 */
final class Connection implements Closeable {
  private static final String LENGTH = "content-length:";
  private static final int BUFFER_BYTES = 64 * 1024;

  static final class Response {
    final int status;
    final byte[] body;

    Response(int status, byte[] body) {
      this.status = status;
      this.body = body;
    }
  }

  /** Waits for the sidecar in short steps, and looks between them whether the request is cancelled. */
  private final class PolledInput extends FilterInputStream {
    PolledInput(InputStream socketInput) {
      super(socketInput);
    }

    @Override
    public int read(byte[] bytes, int offset, int length) throws IOException {
      for (long waited = Endpoint.POLL_MILLIS; ; waited += Endpoint.POLL_MILLIS) {
        try {
          return super.read(bytes, offset, length);
        } catch (SocketTimeoutException silence) {
          if (waited >= readTimeoutMillis) throw silence;
          endpoint.throwIfCancelled();
        }
      }
    }
  }

  private final Endpoint endpoint;
  private final String host;
  private final Socket socket;
  private final DataInputStream in;
  private final OutputStream out;
  private int readTimeoutMillis;

  Connection(Endpoint endpoint, int timeoutMillis) throws IOException {
    URI url = endpoint.url;
    this.endpoint = endpoint;
    host = url.getRawAuthority();
    // A channel's socket heeds the interrupt with which an engine cancels a task.
    socket = SocketChannel.open().socket();
    try {
      socket.connect(new InetSocketAddress(url.getHost(), url.getPort() < 0 ? 80 : url.getPort()), timeoutMillis);
      socket.setTcpNoDelay(true);
      socket.setSoTimeout(Endpoint.POLL_MILLIS);
      in = new DataInputStream(new BufferedInputStream(new PolledInput(socket.getInputStream()), BUFFER_BYTES));
      out = new BufferedOutputStream(socket.getOutputStream(), BUFFER_BYTES);
    } catch (IOException e) {
      socket.close();
      throw e;
    }
  }

  /** {@code notBefore} may be null. */
  Response send(String method, String path, NotBefore notBefore, byte[] body, int timeoutMillis) throws IOException {
    readTimeoutMillis = timeoutMillis;
    String head = method + " " + path + " HTTP/1.1\r\nHost: " + host + "\r\nContent-Type: application/json\r\n";
    if (notBefore != null) head += "Dimtable-Not-Before: " + notBefore + "\r\n";
    out.write((head + "Content-Length: " + body.length + "\r\n\r\n").getBytes(ISO_8859_1));
    out.write(body);
    out.flush();
    try {
      return readResponse();
    } catch (NumberFormatException | NegativeArraySizeException e) {
      throw new IOException("the answer is not a sidecar's", e);
    }
  }

  private Response readResponse() throws IOException {
    String first = readLine();
    if (!first.startsWith("HTTP/1.") || first.length() < 12) throw new IOException("the answer is not HTTP");
    int status = Integer.parseInt(first.substring(9, 12));
    int length = status == 204 ? 0 : -1;
    for (String line = readLine(); !line.isEmpty(); line = readLine()) {
      if (line.regionMatches(true, 0, LENGTH, 0, LENGTH.length())) {
        length = Integer.parseInt(line.substring(LENGTH.length()).trim());
      }
    }
    byte[] body = new byte[length];
    in.readFully(body);
    return new Response(status, body);
  }

  private String readLine() throws IOException {
    StringBuilder line = new StringBuilder();
    for (int c = in.read(); c != '\n'; c = in.read()) {
      if (c < 0) throw new EOFException("the connection was closed");
      if (c != '\r') line.append((char) c);
    }
    return line.toString();
  }

  @Override
  public void close() throws IOException {
    socket.close();
  }
}
