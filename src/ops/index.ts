export type { MetricDefinition, MetricLabels, MetricOptions } from './definition';
export { health, type HealthCheck, type HealthOptions } from './health';
export type { Counter, Distribution, Gauge, Metric } from './instruments';
export { metrics, type MetricsOptions } from './metrics';
export { openTelemetryRegistry } from './open-telemetry';
export { prometheusRegistry, type PrometheusOptions, type PrometheusRegistry } from './prometheus';
export { MetricsRegistry } from './registry';
export type {} from '../index'; // The features add their settings and events to the core's types.
