import { after } from 'node:test';
import { sourceContract } from '../contract.ts';
import { faultCases } from './fault-cases.ts';
import { nativeFixture } from './fixture.ts';
import { regionCases } from './region-cases.ts';
import { startHBase } from './server.ts';
import { PATHS, reach } from './tables.ts';
import { valueCases, type Ways } from './value-cases.ts';

const hbase = await startHBase({ regionServers: 2, gateways: true });
after(() => hbase.stop());
const server = () => hbase;
const ways: Ways = Object.fromEntries(PATHS.map((path) => [path, () => reach(hbase, path)]));

// These come first, since they restart the region servers, which takes longer with each table that there is.
regionCases(server);
valueCases(server, ways);
faultCases(server, ways);
sourceContract('HBase by its own RPC', nativeFixture(hbase));
