import { after } from 'node:test';
import { startPostgres } from '../../support/postgres.ts';
import { differentialCases } from './history.ts';
import { postgresDifferential } from './postgres.ts';

const server = await startPostgres({ log: false });
const secret = { username: server.username, password: server.password };
differentialCases(await postgresDifferential(server), { port: server.port, secret });
after(() => server.stop());
