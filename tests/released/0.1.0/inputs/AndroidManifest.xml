<manifest xmlns:android="http://schemas.android.com/apk/res/android">
  <application>
    <receiver android:name=".Sync" android:enabled="@bool/sync">
      <intent-filter><action android:name="${applicationId}.SYNC" /></intent-filter>
    </receiver>
  </application>
</manifest>
