import type { S3 } from '@aws-sdk/client-s3';
import { connectS3 } from '../../drivers/s3.js';
import { setting, type Store } from './store.js';

export interface Bucket {
  s3: S3;
  bucket: string;
}

/** The service `{kind: "s3", bucket, region?, endpoint?, accessKeyId?, secretAccessKey?}` of this name. */
export function s3(service: string): Store<Bucket> {
  return {
    kind: 's3',
    service,
    async open(place) {
      const bucket = setting(place, service, 'bucket');
      const client = await connectS3(place.settings);
      return { clientFor: () => ({ s3: client, bucket }), close: () => client.destroy() };
    },
  };
}
