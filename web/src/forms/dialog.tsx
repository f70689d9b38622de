import { createPortal, type ComponentChildren, type VNode } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';

interface DialogProps {
  title: string;
  lead?: string;
  wide?: boolean;
  onClose: () => void;
  children: ComponentChildren;
}

/** It is open for as long as it is drawn. The browser keeps the focus inside, and gives it back. */
export function Dialog({ title, lead, wide, onClose, children }: DialogProps): VNode {
  const id = useId();
  const ref = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const dialog = ref.current;
    dialog?.showModal();
    return () => dialog?.close();
  }, []);
  return createPortal(
    <dialog
      ref={ref}
      class={wide ? 'wide' : undefined}
      aria-labelledby={id}
      aria-describedby={lead && `${id}-lead`}
      onClose={onClose}
    >
      <header>
        <h2 id={id}>{title}</h2>
        {lead && (
          <p class="muted" id={`${id}-lead`}>
            {lead}
          </p>
        )}
      </header>
      {children}
    </dialog>,
    document.body,
  ) as VNode;
}
