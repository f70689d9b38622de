import helmet from 'helmet';

const SELF = ["'self'"];
const NONE = ["'none'"];

/** Helmet's own policy allows inline styles, and breaks a console that is served without TLS. */
export const securityHeaders = helmet({
  contentSecurityPolicy: {
    useDefaults: false,
    directives: {
      defaultSrc: NONE,
      scriptSrc: SELF,
      styleSrc: SELF,
      imgSrc: SELF,
      connectSrc: SELF,
      formAction: NONE,
      baseUri: NONE,
      frameAncestors: NONE,
    },
  },
  xFrameOptions: { action: 'deny' },
});
