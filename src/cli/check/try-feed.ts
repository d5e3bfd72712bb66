import type { SourceClient } from '../../sources/client.ts';
import type { Follow } from '../../table/follow.ts';

/** Opens a feed as a lead would, closes it, and gives its warnings. It throws what would keep the table from following. */
export async function tryFeed(client: SourceClient, follow: Follow): Promise<string[]> {
  const feed = client.feed(follow);
  await feed.changes(undefined, new AbortController().signal).finally(() => feed.close());
  return feed.warnings ?? [];
}
