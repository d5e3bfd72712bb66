/**
 * Cuts a stream into frames that begin with their length, and leaves out a last one that is cut short. Where bytes are
 * too few to tell, `lengthOf` gives the length of a header. Pieces are joined only once there are enough of them, so a
 * large frame is not copied again with each.
 */
export async function* splitFrames<T>(
  pieces: AsyncIterable<Buffer>,
  lengthOf: (bytes: Buffer) => number,
  read: (frame: Buffer) => T,
): AsyncGenerator<T> {
  let held: Buffer[] = [];
  let length = 0;
  let needed = lengthOf(Buffer.alloc(0));
  for await (const piece of pieces) {
    held.push(piece);
    length += piece.length;
    if (length < needed) continue;
    let rest = held.length === 1 ? piece : Buffer.concat(held);
    for (needed = lengthOf(rest); rest.length >= needed; needed = lengthOf(rest)) {
      yield read(rest.subarray(0, needed));
      rest = rest.subarray(needed);
    }
    held = rest.length > 0 ? [rest] : [];
    length = rest.length;
  }
}
