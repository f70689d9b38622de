import type { VNode } from 'preact';
import logo from '../logo.svg';

export function Brand(): VNode {
  return (
    <div class="brand">
      <img src={logo} alt="" width="22" height="22" />
      tenantflow
    </div>
  );
}
