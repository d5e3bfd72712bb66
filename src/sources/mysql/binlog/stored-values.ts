// From the bytes in which the server stores a value to the text in which it sends it.
import { SECOND } from '../../../base/units.ts';
import { decimalSize, type LoggedColumn } from './rows.ts';

const padded = (value: number | bigint, digits = 2): string => String(value).padStart(digits, '0');

export function bigEndian(bytes: Buffer): bigint {
  return bytes.reduce((sum, byte) => (sum << 8n) | BigInt(byte), 0n);
}

export function integer(bytes: Buffer, isUnsigned: boolean): number | bigint {
  if (bytes.length === 8) return isUnsigned ? bytes.readBigUInt64LE() : bytes.readBigInt64LE();
  return isUnsigned ? bytes.readUIntLE(0, bytes.length) : bytes.readIntLE(0, bytes.length);
}

/** Groups of nine digits, counted from the point. The first bit is set unless it is negative, and then all are inverted. */
export function decimal(bytes: Buffer, { length = 0, scale = 0 }: LoggedColumn): string {
  const isNegative = (bytes[0] as number) < 0x80;
  const plain = Buffer.from(bytes.map((byte, i) => byte ^ (isNegative ? 0xff : 0) ^ (i === 0 ? 0x80 : 0)));
  let at = 0;
  const group = (digits: number): string => {
    const size = decimalSize(digits);
    at += size;
    return size === 0 ? '' : padded(plain.readUIntBE(at - size, size), digits);
  };
  const nines = (digits: number): string => Array.from({ length: Math.floor(digits / 9) }, () => group(9)).join('');
  const whole = (group((length - scale) % 9) + nines(length - scale)).replace(/^0+/, '') || '0';
  return `${isNegative ? '-' : ''}${whole}${scale > 0 ? `.${nines(scale)}${group(scale % 9)}` : ''}`;
}

export function year(bytes: Buffer): string {
  return bytes[0] ? String(1900 + bytes[0]) : '0000';
}

export function date(bytes: Buffer): string {
  const value = bytes.readUIntLE(0, 3);
  return `${padded(value >> 9, 4)}-${padded((value >> 5) & 15)}-${padded(value & 31)}`;
}

export function datetime(bytes: Buffer, { scale = 0 }: LoggedColumn): string {
  const value = bytes.readUIntBE(0, 5) - 2 ** 39;
  const days = Math.floor(value / 2 ** 17);
  const months = days >> 5;
  const day = `${padded(Math.floor(months / 13), 4)}-${padded(months % 13)}-${padded(days & 31)}`;
  return `${day} ${clock(value % 2 ** 17)}${fraction(bigEndian(bytes.subarray(5)), scale)}`;
}

/** In UTC. */
export function timestamp(bytes: Buffer, { scale = 0 }: LoggedColumn): string {
  const isZero = bytes.every((byte) => byte === 0);
  const time = isZero ? '0000-00-00T00:00:00' : new Date(bytes.readUInt32BE() * SECOND).toISOString();
  return `${time.slice(0, 10)} ${time.slice(11, 19)}${fraction(bigEndian(bytes.subarray(4)), scale)}`;
}

/** One signed number, whose low bytes are the fraction. */
export function time(bytes: Buffer, { scale = 0 }: LoggedColumn): string {
  const value = bigEndian(bytes) - (1n << BigInt(8 * bytes.length - 1));
  const [size, bits] = [value < 0n ? -value : value, 8 * (bytes.length - 3)];
  return `${value < 0n ? '-' : ''}${clock(Number(size >> BigInt(bits)))}${fraction(BigInt.asUintN(bits, size), scale)}`;
}

function clock(value: number): string {
  return `${padded(value >> 12)}:${padded((value >> 6) & 63)}:${padded(value & 63)}`;
}

/** It is stored with an even number of digits. */
function fraction(value: bigint, scale: number): string {
  return scale > 0 ? `.${padded(value, scale + (scale % 2)).slice(0, scale)}` : '';
}

/** The log leaves out the zeros at the end of a BINARY, and of MariaDB's types that are stored as one. */
export function withZeros(bytes: Buffer, { length = bytes.length }: LoggedColumn): Buffer {
  return Buffer.concat([bytes], length);
}

export function uuid(bytes: Buffer): string {
  return bytes.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

export function inet4(bytes: Buffer): string {
  return bytes.join('.');
}

/** MariaDB shortens the first of the longest runs of zeros, even a run of one. */
export function inet6(bytes: Buffer): string {
  const groups = Array.from({ length: 8 }, (_, i) => bytes.readUInt16BE(2 * i).toString(16));
  const runs = [
    ...groups
      .map((group) => (group === '0' ? '0' : '1'))
      .join('')
      .matchAll(/0+/g),
  ];
  const [longest] = runs.sort((a, b) => b[0].length - a[0].length);
  if (!longest) return groups.join(':');
  const [start, end] = [longest.index, longest.index + longest[0].length];
  if (start === 0 && end === 6) return `::${inet4(bytes.subarray(12))}`;
  if (start === 0 && end === 5 && groups[5] === 'ffff') return `::ffff:${inet4(bytes.subarray(12))}`;
  return `${groups.slice(0, start).join(':')}::${groups.slice(end).join(':')}`;
}
