// CRC-64/XZ, as mongodump's archives use it. The 64 bits are two 32-bit halves, since BigInt is
// far too slow, and eight tables let each step take eight bytes.
const POLYNOMIAL = 0xc96c5795d7870f42n;
const LOW = new Int32Array(8 * 256);
const HIGH = new Int32Array(8 * 256);

// Table n holds the effect of a byte that has n more bytes after it.
for (let byte = 0; byte < 256; byte++) {
  let crc = BigInt(byte);
  for (let table = 0; table < 8; table++) {
    for (let bit = 0; bit < 8; bit++) crc = (crc >> 1n) ^ (crc & 1n ? POLYNOMIAL : 0n);
    LOW[table * 256 + byte] = Number(BigInt.asIntN(32, crc));
    HIGH[table * 256 + byte] = Number(BigInt.asIntN(32, crc >> 32n));
  }
}

export class Crc64 {
  private low = -1;
  private high = -1;

  update(bytes: Buffer): this {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let { low, high } = this;
    let at = 0;
    for (; at + 8 <= bytes.length; at += 8) {
      const first = low ^ view.getInt32(at, true);
      const second = high ^ view.getInt32(at + 4, true);
      low = effect(LOW, 4 * 256, first) ^ effect(LOW, 0, second);
      high = effect(HIGH, 4 * 256, first) ^ effect(HIGH, 0, second);
    }
    for (; at < bytes.length; at++) {
      const index = (low ^ bytes[at]!) & 0xff;
      low = ((low >>> 8) | (high << 24)) ^ LOW[index]!;
      high = (high >>> 8) ^ HIGH[index]!;
    }
    this.low = low;
    this.high = high;
    return this;
  }

  /** Little-endian, as in a BSON int64. */
  digest(): Buffer {
    const bytes = Buffer.alloc(8);
    bytes.writeInt32LE(~this.low);
    bytes.writeInt32LE(~this.high, 4);
    return bytes;
  }
}

function effect(tables: Int32Array, start: number, word: number): number {
  return (
    tables[start + 768 + (word & 0xff)]! ^
    tables[start + 512 + ((word >>> 8) & 0xff)]! ^
    tables[start + 256 + ((word >>> 16) & 0xff)]! ^
    tables[start + (word >>> 24)]!
  );
}
