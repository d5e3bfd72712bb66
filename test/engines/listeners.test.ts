import assert from 'node:assert/strict';
import { test } from 'node:test';
import { isOnLoopback } from './listeners.ts';

test('of the addresses in /proc/net, only those of 127.0.0.0/8 and ::1 count as loopback', () => {
  const [zeros, mapped] = ['0'.repeat(24), `${'0'.repeat(16)}FFFF0000`];
  const loopback = ['0100007F', '0357027F', `${mapped}0357027F`, `${zeros}01000000`];
  const others = ['00000000', '7F00000A', `${zeros}00000000`, `${mapped}00000000`, `${zeros}0100007F`];
  assert.deepEqual([...loopback, ...others].filter(isOnLoopback), loopback);
});
