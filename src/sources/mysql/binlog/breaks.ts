// Why a server's binlog cannot be followed any further, for any table.
import { FeedLost } from '../../feed.ts';

export function wasReset(): FeedLost {
  return new FeedLost("the server's binlog was reset");
}

export function gtidsOff(): FeedLost {
  return new FeedLost('gtid_mode is no longer ON');
}

export function notLogged(): FeedLost {
  return new FeedLost('the server has taken in transactions that are not in its binlog');
}
