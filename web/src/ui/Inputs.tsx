import { type LucideIcon, X } from "lucide-react";
import { type ComponentProps, cloneElement, type ReactElement, type ReactNode, useId } from "react";

export function Field({ label, children }: { label: string; children: ReactElement<{ id?: string }> }) {
  const id = useId();
  return (
    <div className="field">
      <label htmlFor={id}>{label}</label>
      {cloneElement(children, { id })}
    </div>
  );
}

type Controlled<Tag extends "input" | "select", T> = Omit<ComponentProps<Tag>, "value" | "onChange"> & {
  value: T;
  onChange: (value: T) => void;
};

export function TextInput({ onChange, ...rest }: Controlled<"input", string>) {
  return (
    <input
      dir="auto"
      autoComplete="off"
      spellCheck={false}
      onChange={(e) => onChange(e.target.value)}
      {...rest}
    />
  );
}

type CheckboxProps = { label: string; checked: boolean; onChange: (checked: boolean) => void };

export function Checkbox({ label, checked, onChange }: CheckboxProps) {
  return (
    <label className="row checkbox">
      <input type="checkbox" checked={checked} onChange={(e) => onChange(e.target.checked)} />
      {label}
    </label>
  );
}

type CountProps = {
  id?: string;
  placeholder?: string;
  value?: number | null;
  onChange: (value?: number) => void;
};

/** Empty stands for no choice. */
export function CountInput({ value, onChange, ...rest }: CountProps) {
  return (
    <TextInput
      type="number"
      min={0}
      value={String(value ?? "")}
      onChange={(text) => onChange(text ? Number(text) : undefined)}
      {...rest}
    />
  );
}

/** A value, or a value with its label. */
type Option<T> = T | readonly [T, string];

export function Select<T extends string>(props: Controlled<"select", T> & { options: readonly Option<T>[] }) {
  const { options, onChange, ...rest } = props;
  const pairs = options.map((option) => (typeof option === "string" ? [option, option] : option));
  return (
    <select onChange={(e) => onChange(e.target.value as T)} {...rest}>
      {!pairs.some(([value]) => value === rest.value) && (
        <option value={rest.value}>{rest.value || "Choose…"}</option>
      )}
      {pairs.map(([value, label]) => (
        <option key={value} value={value}>
          {label}
        </option>
      ))}
    </select>
  );
}

type SegmentedProps<T> = {
  label: string;
  value: T;
  options: readonly (readonly [T, string, LucideIcon?])[];
  onChange: (value: T) => void;
};

export function Segmented<T extends string>({ label, value, options, onChange }: SegmentedProps<T>) {
  return (
    <fieldset className="segmented" aria-label={label}>
      {options.map(([option, text, Icon]) => (
        <button key={option} type="button" aria-pressed={option === value} onClick={() => onChange(option)}>
          {Icon && <Icon />}
          {text}
        </button>
      ))}
    </fieldset>
  );
}

type ChipProps = { name: string; kind?: "measure" | "filter"; onRemove?: () => void; children: ReactNode };

export function Chip({ name, kind, onRemove, children }: ChipProps) {
  return (
    <span className={`chip ${kind ?? ""}`}>
      {children}
      {onRemove && (
        <button type="button" className="remove" aria-label={`Remove ${name}`} onClick={onRemove}>
          <X />
        </button>
      )}
    </span>
  );
}
