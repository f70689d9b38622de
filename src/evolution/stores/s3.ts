import type { S3 } from '@aws-sdk/client-s3';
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
      const given = place.settings as Record<string, string | undefined>;
      const { region, endpoint, accessKeyId, secretAccessKey } = given;
      const { S3 } = await import('@aws-sdk/client-s3');
      const client = new S3({
        region,
        endpoint,
        forcePathStyle: hasOwnEndpoint(endpoint),
        credentials: accessKeyId && secretAccessKey ? { accessKeyId, secretAccessKey } : undefined,
      });
      return { clientFor: () => ({ s3: client, bucket }), close: () => client.destroy() };
    },
  };
}

/** Whether the server is some other than Amazon's. */
export function hasOwnEndpoint(endpoint: unknown): boolean {
  return Boolean(endpoint || process.env.AWS_ENDPOINT_URL_S3 || process.env.AWS_ENDPOINT_URL);
}
