import { formatInstant, type Millis } from '../base/units.ts';

export interface ObjectReference {
  apiVersion: string;
  kind: string;
  namespace: string;
  name: string;
  uid?: string;
}

/** The body of a new Event. */
export function eventAbout(
  involvedObject: ObjectReference,
  event: { type: 'Normal' | 'Warning'; reason: string; message: string },
  now: Millis,
): object {
  return {
    // Events of one second are listed by name.
    metadata: { generateName: `${involvedObject.name.slice(0, 40).replace(/[-.]+$/, '')}.${now.toString(16)}` },
    involvedObject,
    ...event,
    message: event.message.slice(0, 1024),
    source: { component: 'dimtable' },
    reportingComponent: 'dimtable',
    firstTimestamp: formatInstant(now),
    lastTimestamp: formatInstant(now),
    count: 1,
  };
}
