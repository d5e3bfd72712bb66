#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import manifest from '../../package.json' with { type: 'json' };
import { messageOf, printableLines } from '../base/problem.ts';
import { requireNodeForKubernetes } from './node-version.ts';

interface Entry {
  summary: string;
  /** The command talks to Kubernetes, whose client needs a newer Node than the rest. */
  kubernetes?: true;
  hidden?: true;
  load(): Promise<{ define(command: Command): void }>;
}

/** A command's code is loaded only when it is asked for, so that a sidecar pays for nothing else. */
const commands: Record<string, Entry> = {
  operator: {
    summary: 'Run the operator (the chart does this)',
    kubernetes: true,
    load: () => import('./operator.ts'),
  },
  sidecar: { summary: 'Run a sidecar (the operator injects this)', load: () => import('./sidecar.ts') },
  serve: { summary: 'Serve tables without Kubernetes', load: () => import('./serve.ts') },
  init: { summary: "Print a table from a database's catalog", load: () => import('./init.ts') },
  validate: { summary: 'Check manifests offline', load: () => import('./validate.ts') },
  import: { summary: 'Turn the lookup tables of SQL scripts into manifests', load: () => import('./import.ts') },
  ddl: { summary: 'Print the Flink statement that reads a table', load: () => import('./ddl.ts') },
  check: { summary: 'Try tables against their sources, and measure them', load: () => import('./check.ts') },
  get: { summary: 'Look keys up in a running sidecar', load: () => import('./get.ts') },
  status: { summary: 'Show tables and their pods', load: () => import('./status.ts') },
  reload: { summary: 'Ask for a roll, and follow it', kubernetes: true, load: () => import('./reload.ts') },
  rollback: { summary: 'Bring an earlier snapshot back', kubernetes: true, load: () => import('./rollback.ts') },
  suspend: { summary: "Hold a table's reloads", kubernetes: true, load: () => import('./suspend.ts') },
  resume: { summary: 'End a suspension or a rollback', kubernetes: true, load: () => import('./resume.ts') },
  windows: { summary: 'Show the coming windows and reloads', load: () => import('./windows.ts') },
  keeper: { summary: 'Print the manifest of a pod that keeps snapshots', load: () => import('./keeper.ts') },
  connector: {
    summary: "Copy a connector's jar out of the image (the operator injects this)",
    hidden: true,
    load: () => import('./connector.ts'),
  },
  idle: { summary: "Wait for a signal, as a keeper's own container", hidden: true, load: () => import('./idle.ts') },
};

async function run(args: string[]): Promise<void> {
  const program = new Command('dimtable')
    .description('Dimension tables for stream jobs on Kubernetes.')
    .version(manifest.version)
    .enablePositionalOptions()
    .showHelpAfterError('(add --help for usage)')
    .exitOverride();
  const asked = args[0] === 'help' ? args[1] : args[0];
  for (const [name, entry] of Object.entries(commands)) {
    const command = program.command(name, { hidden: entry.hidden }).summary(entry.summary).description(entry.summary);
    if (name !== asked) continue;
    if (entry.kubernetes) requireNodeForKubernetes(name, process.versions.node);
    (await entry.load()).define(command);
  }
  await program.parseAsync(args, { from: 'user' });
}

// A reader that leaves early, as `head` does, is no failure.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
  process.exit();
});

try {
  await run(process.argv.slice(2));
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  } else {
    console.error(`dimtable: ${printableLines(messageOf(error))}`);
    process.exitCode = 1;
  }
}
