import type { Postgres } from '../../support/postgres.ts';
import type { FollowedSource } from '../differential/followed-table.ts';

export function followedSource(server: Postgres, kind = 'postgres'): FollowedSource {
  return {
    source: (selection) => ({ [kind]: { endpoint: server.endpoint, database: server.database, ...selection } }),
    connect: () => server.connect(),
    create: (name, columns) =>
      server.query(`CREATE TABLE ${name} (${columns}); ALTER TABLE ${name} REPLICA IDENTITY FULL`),
    stamps: kind === 'hologres' ? ['timestamp(0)'] : ['timestamp(0)', 'timestamptz', 'timestamp'],
  };
}
