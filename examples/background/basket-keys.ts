import { defineChange, redisPrefix } from 'tenantflow/migrate';

export default defineChange({
  id: 'basket-keys',
  team: 'shop',
  component: 'checkout',
  description: 'Move carts to basket keys, with the lifetime that each has left',
  introduced: '3.10',
  ...redisPrefix({ service: 'cache', from: 'cart:{code}:', to: 'basket:{code}:' }),
});
