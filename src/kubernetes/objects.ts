// The few fields of Kubernetes objects that the operator reads. Objects stay plain JSON: a typed model drops the rest.

export interface Metadata {
  name: string;
  namespace: string;
  uid: string;
  resourceVersion: string;
  creationTimestamp?: string;
  deletionTimestamp?: string;
  labels?: Record<string, string>;
  annotations?: Record<string, string>;
  ownerReferences?: { apiVersion: string; kind: string; name: string; uid: string; controller?: boolean }[];
}

export interface KubeObject {
  metadata: Metadata;
}

export interface Resources {
  requests?: Record<string, string>;
  limits?: Record<string, string>;
}

export interface SecurityContext {
  runAsUser?: number;
  runAsNonRoot?: boolean;
  seccompProfile?: { type: string };
  [other: string]: unknown;
}

export interface LimitRangeItem
  extends Partial<Record<'min' | 'max' | 'default' | 'maxLimitRequestRatio', Record<string, string>>> {
  type: string;
}

export interface LimitRange extends KubeObject {
  spec?: { limits?: LimitRangeItem[] | null };
}

export interface Container {
  name: string;
  image?: string;
  args?: string[];
  restartPolicy?: string;
  env?: { name: string; value?: string; valueFrom?: unknown }[];
  ports?: { name?: string; containerPort: number; protocol?: string }[];
  volumeMounts?: { name: string; mountPath: string }[];
  resources?: Resources;
  securityContext?: SecurityContext;
}

/** At admission a pod may have no name or namespace yet. */
export interface NewPod {
  metadata?: Partial<Metadata> & { generateName?: string };
  spec: {
    containers: Container[];
    initContainers?: Container[];
    volumes?: { name: string; emptyDir?: object }[];
    imagePullSecrets?: { name?: string }[];
    hostNetwork?: boolean;
    resources?: Resources;
    securityContext?: SecurityContext;
  };
}

export interface Pod extends NewPod {
  metadata: Metadata;
  status?: {
    phase?: string;
    podIP?: string;
    initContainerStatuses?: {
      name: string;
      restartCount?: number;
      /** Its startup probe has passed. */
      started?: boolean;
      state?: { running?: object; terminated?: { exitCode?: number }; waiting?: { reason?: string } };
    }[];
  };
}
