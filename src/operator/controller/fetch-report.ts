import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { withDeadline } from '../../base/async/deadline.ts';
import { readAtMost } from '../../base/read-at-most.ts';
import { formatSize, MiB, type Millis, SECOND } from '../../base/units.ts';
import { PROTOCOL } from '../../protocol/protocol.ts';
import { type AnyReport, anyReportSchema, POLL_HEADER, type Report, reportSchema } from '../../protocol/report.ts';

const POLL_TIMEOUT: Millis = 5 * SECOND;
const MAX_REPORT = 4 * MiB;

const tooLarge = (): Error => new Error(`its body is larger than ${formatSize(MAX_REPORT)}`);

/** Keeps one connection to each pod. */
export function pollingAgent(): Agent {
  return new Agent({ keepAlive: true, maxFreeSockets: 1, timeout: 30 * SECOND });
}

/** The sidecar runs, but is still opening its files. */
export class Restoring extends Error {}

export interface Poll {
  host: string;
  port: number;
  /** Whether this operator will give the sidecar tasks. If not, a sidecar that has no rows must come to scan for itself. */
  drives: boolean;
}

/** The body of a sidecar's `/status`. A pod is not trusted to be quick or brief. */
export function fetchReport(agent: Agent, { host, port, drives }: Poll, timeout = POLL_TIMEOUT): Promise<string> {
  const late = (): Error => new Error(`no answer in ${timeout} ms`);
  return withDeadline(timeout, late, undefined, async ({ signal }) => {
    const request = get({ agent, host, port, signal, path: '/status', headers: drives ? { [POLL_HEADER]: '1' } : {} });
    // An error after the response has begun also fails the read of its body.
    request.on('error', () => {});
    const [response] = await once(request, 'response');
    const body = String(await readAtMost(response, MAX_REPORT, tooLarge));
    if (response.statusCode === 200) return body;
    if (response.statusCode === 503 && body.startsWith('restoring')) throw new Restoring('it is opening its files');
    throw new Error(`it answered ${response.statusCode}`);
  });
}

/** Gives a `report` only of our own protocol. An error's message quotes nothing of the response, which may come from any program. */
export function parseAnswer(text: string): { answer: AnyReport; report?: Report } {
  try {
    const body = JSON.parse(text);
    const answer = anyReportSchema.parse(body);
    return { answer, report: answer.protocol === PROTOCOL ? reportSchema.parse(body) : undefined };
  } catch {
    throw new Error("its answer is not a sidecar's report");
  }
}
