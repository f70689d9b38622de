// The SDK decodes a signal before any handler sees it, and an error there stalls the run for good.
import { defaultPayloadConverter, type PayloadConverter } from '@temporalio/common';

/** No signal, update or input takes text, so each refuses this. */
const UNDECODABLE = 'This payload could not be decoded.';

export const payloadConverter: PayloadConverter = {
  toPayload: (...args) => defaultPayloadConverter.toPayload(...args),
  fromPayload<Value>(...args: Parameters<PayloadConverter['fromPayload']>): Value {
    try {
      return defaultPayloadConverter.fromPayload(...args) as Value;
    } catch {
      return UNDECODABLE as Value;
    }
  },
};
