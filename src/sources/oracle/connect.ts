import { abortable, type Deadline, withDeadline } from '../../base/async/deadline.ts';
import { Problem } from '../../base/problem.ts';
import { connectString } from '../../table/kinds/oracle-url.ts';
import type { Credentials, SourceOptions } from '../source.ts';
import { OracleConnection } from './driver.ts';
import { oracleProblem } from './errors.ts';

/** A cluster's one name has up to three addresses. */
const MIN_ADDRESSES = 3;

export async function connect(
  { table, login }: SourceOptions,
  url: string,
  signal: AbortSignal,
): Promise<OracleConnection> {
  const address = withoutOwnLimits(connectString(url) as string);
  const hosts = (address.startsWith('(') ? address.match(/\(\s*HOST\s*=/gi) : address.split(/[,;]/))?.length ?? 1;
  const timeForEach = table.timeout / Math.max(MIN_ADDRESSES, hosts + 1);
  // A login whose caller has left goes on and keeps the gate, since a refusal must be counted. If it succeeds, it is undone.
  const attempt = (credentials: Credentials) => {
    const open = (deadline: Deadline) => OracleConnection.open(address, credentials, timeForEach, deadline.signal);
    const late = () => new Problem('SourceUnavailable', 'Oracle did not finish a login within source.timeout');
    return withDeadline(table.timeout, late, undefined, open).catch((error) => {
      const problem = oracleProblem(error);
      // A logon trigger's error is about no row, and must not be tried again for each key.
      throw problem.reason === 'BadValue' ? new Problem('SourceUnavailable', `at login, ${problem.cause}`) : problem;
    });
  };
  const loggingIn = login(attempt, signal);
  try {
    return await abortable(loggingIn, signal);
  } catch (error) {
    loggingIn.then((connection) => connection.close()).catch(() => {});
    throw error;
  }
}

/** Runs work on a connection. An abort ends it at the server too, and the connection with it. */
export async function during<T>(connection: OracleConnection, signal: AbortSignal, work: () => Promise<T>): Promise<T> {
  try {
    signal.throwIfAborted();
    return await abortable(work(), signal);
  } catch (error) {
    if (signal.aborted) connection.abandon();
    throw oracleProblem(error);
  }
}

/** `maxRetries` and `timeout` take the place of these, under which the driver would go on for minutes. */
function withoutOwnLimits(address: string): string {
  if (address.startsWith('(')) return address.replace(/\(\s*(?:RETRY_COUNT|CONNECT_TIMEOUT)\s*=[^()]*\)/gi, '');
  return address.replace(/(?<=[?&])\s*(?:retry_count|connect_timeout)\s*=[^&]*&?/gi, '').replace(/[?&]$/, '');
}
